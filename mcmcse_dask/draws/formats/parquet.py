"""Parquet: a table whose types are already known."""

from collections.abc import Iterator

import pyarrow as pa
from pyarrow import parquet

from mcmcse_dask.draws.columns import table_roles
from mcmcse_dask.draws.containers import Dims
from mcmcse_dask.draws.formats.cells import Dialect
from mcmcse_dask.draws.formats.location import Groups, Location
from mcmcse_dask.draws.formats.rows import Header, as_groups, spilled
from mcmcse_dask.kernels.compiled import Floats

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
        roles = table_roles(names, location)
        dialect = Dialect(
            str(location),
            names,
            None,
            text=text,
            labelled=roles.chain if roles.chain in text else None,
        )

        def batches() -> Iterator[tuple[Floats, None]]:
            for batch in file.iter_batches(max((1 << 21) // len(names), 64), columns=list(names)):
                yield dialect.numbers(batch.columns, batch.num_rows), None

        header = Header(dialect, roles)
        return as_groups(header, spilled(header, batches()))
