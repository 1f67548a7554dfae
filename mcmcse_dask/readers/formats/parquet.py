"""Parquet: a table whose types are already known, perhaps in parts."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.long import long_columns
from mcmcse_dask.readers.formats.rows import (
    Header,
    OrderError,
    as_groups,
    long_groups,
    spilled,
    with_text_indices,
)
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.indices import numbered
from mcmcse_dask.run.roles import CHAIN_NAMES, Roles, table_roles
from mcmcse_dask.run.run import Groups
from mcmcse_dask.storage.cells import Dialect
from mcmcse_dask.storage.location import Location

parquet = Lazy("pyarrow.parquet")

_BATCH_VALUES = 1 << 21
_NUMERIC = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)
# What Dask, Spark and Arrow call the parts of a table.
_PART = re.compile(r"part[-._]?\d|[0-9a-f]{32}-\d", re.IGNORECASE)


def _partition(part: Location) -> dict[str, Any]:
    """The chain, if a folder such as ``chain=0`` gives it."""
    pairs = (unquote(name).partition("=") for name in str(part).split("/")[:-1])
    return {
        key: int(value) if value.isdecimal() else value
        for key, mark, value in pairs
        if mark and key.lower() in CHAIN_NAMES
    }


def _batches(part: Location, names: Sequence[str] | None = None) -> Iterator[Any]:
    with reading(part), part.open() as stream:
        file = parquet.ParquetFile(stream)
        held = file.schema_arrow.names
        folders = {key: value for key, value in _partition(part).items() if key not in held}
        if names and (odd := set(names) ^ {*held, *folders}):
            raise InputError(
                f"{part} has different columns from the others: {listing(sorted(odd))}."
            )
        for batch in file.iter_batches(max(_BATCH_VALUES // len(held), 64)):
            for key, value in folders.items():
                batch = batch.append_column(key, pa.repeat(value, batch.num_rows))
            yield (
                batch.select(list(names)) if names and batch.schema.names != list(names) else batch
            )


def _header(parts: Sequence[Location]) -> Header:
    first = next((batch for part in parts for batch in _batches(part)), None)
    if first is None:
        raise InputError(f"{parts[0]} has no draws.")
    names, messages = tuple(first.schema.names), Messages()
    text = frozenset(
        i for i, t in enumerate(first.schema.types) if not any(is_a(t) for is_a in _NUMERIC)
    )
    dialect = Dialect(str(parts[0].parent if parts[1:] else parts[0]), names, None, text=text)
    if long_columns(names):
        return Header(replace(dialect, coded=text), Roles(), long=True)

    def column(place: int) -> Floats:
        values = first.column(place).to_pylist()
        return numbered(values) if place in text else np.array(values, float)

    roles = table_roles(names, column, messages)
    index = (first.schema.pandas_metadata or {}).get("index_columns", [])
    indices = {
        i for i, name in enumerate(names) if name in index or name.startswith("__index_level_")
    }
    roles = replace(roles, ignored=roles.ignored | indices, statistics=roles.statistics - indices)
    return Header(with_text_indices(dialect, roles), roles, messages=messages)


def _read(header: Header, parts: Sequence[Location]) -> Groups:
    dialect = header.dialect
    rows = (
        (dialect.numbers(batch.columns, batch.num_rows), None)
        for part in parts
        for batch in _batches(part, dialect.names)
    )
    return long_groups(header, rows) if header.long else as_groups(header, spilled(header, rows))


def read(location: Location, dims: Dims) -> Groups:
    return _read(_header([location]), [location])


def read_parts(parts: Sequence[Location]) -> Groups | None:
    """Several files as one table; or None, if it is the files that tell the chains apart."""
    header = _header(parts)
    roles, named = header.roles, all(_PART.match(part.name) for part in parts)
    if named or header.long or roles.chain is not None or roles.counter is not None:
        with suppress(OrderError):
            return _read(header, parts)
    return None
