"""Parquet: a table whose types are already known."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.formats.cells import Dialect
from mcmcse_dask.draws.formats.location import Groups, Location
from mcmcse_dask.draws.formats.rows import Header, as_groups, spilled
from mcmcse_dask.draws.model.axes import Dims
from mcmcse_dask.draws.model.columns import table_roles
from mcmcse_dask.draws.model.indices import numbered
from mcmcse_dask.kernels.compiled import Floats

_BATCH_VALUES = 1 << 21
_NUMERIC = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)


def read(location: Location, dims: Dims) -> Groups:
    with location.open() as stream:
        file = parquet.ParquetFile(stream)
        fields = [
            field for field in file.schema_arrow if not field.name.startswith("__index_level_")
        ]
        names = tuple(field.name for field in fields)
        text = frozenset(
            i for i, field in enumerate(fields) if not any(test(field.type) for test in _NUMERIC)
        )
        messages, rows = Messages(), max(_BATCH_VALUES // len(names), 64)

        def column(place: int) -> Floats:
            first = next(file.iter_batches(rows, columns=[names[place]]), None)
            values = [] if first is None else first.column(0).to_pylist()
            return numbered(values) if place in text else np.array(values, float)

        roles = table_roles(names, column, location, messages)
        dialect = Dialect(
            str(location),
            names,
            None,
            text=text,
            labelled=roles.chain if roles.chain in text else None,
        )

        def batches() -> Iterator[tuple[Floats, None]]:
            for batch in file.iter_batches(rows, columns=list(names)):
                yield dialect.numbers(batch.columns, batch.num_rows), None

        header = Header(dialect, roles, messages=messages)
        return as_groups(header, spilled(header, batches()))
