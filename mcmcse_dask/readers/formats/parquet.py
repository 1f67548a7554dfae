"""Parquet: a table whose types are already known, perhaps in parts."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.long import long_columns
from mcmcse_dask.readers.formats.row_groups import as_groups, collect_by_chain, long_groups
from mcmcse_dask.readers.formats.rows import Batch, Header, OrderError, with_text_indices
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.indices import numbered
from mcmcse_dask.run.roles import CHAIN_NAMES, Roles, table_roles
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect

parquet = Lazy("pyarrow.parquet")

_BATCH_VALUES = 1 << 21
_NUMERIC = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)
# What Dask, Spark and Arrow call the parts of a table.
_PART = re.compile(r"part[-._]?\d|[0-9a-f]{32}-\d", re.IGNORECASE)


def _chain_from_folders(part: Location) -> dict[str, Any]:
    """The chain as {column name: value}, if a folder such as ``chain=0`` gives it; else empty."""
    pairs = (unquote(name).partition("=") for name in str(part).split("/")[:-1])
    return {
        key: int(value) if value.isdecimal() else value
        for key, mark, value in pairs
        if mark and key.lower() in CHAIN_NAMES
    }


def _arrow_batches(part: Location, names: Sequence[str] | None = None) -> Iterator[Any]:
    """Yield a Parquet file's record batches, with a column for any chain that its folder names.

    With `names`, the file must have just those columns, and they come in that order.
    """
    with reading(part), part.open() as stream:
        file = parquet.ParquetFile(stream)
        in_file = file.schema_arrow.names
        from_folders = {
            key: value for key, value in _chain_from_folders(part).items() if key not in in_file
        }
        unshared = set(names) ^ {*in_file, *from_folders} if names else set()
        if unshared:
            raise InputError(
                f"{part} has different columns from the others: {listing(sorted(unshared))}."
            )
        for batch in file.iter_batches(max(_BATCH_VALUES // len(in_file), 64)):
            for key, value in from_folders.items():
                batch = batch.append_column(key, pa.repeat(value, batch.num_rows))
            if names and batch.schema.names != list(names):
                batch = batch.select(list(names))
            yield batch


def _header(parts: Sequence[Location]) -> Header:
    """The names, types and roles of a Parquet table's columns, judged from its first batch."""
    first = next((batch for part in parts for batch in _arrow_batches(part)), None)
    if first is None:
        raise InputError(f"{parts[0]} has no draws.")
    names, messages = tuple(first.schema.names), Messages()
    text = frozenset(
        i for i, kind in enumerate(first.schema.types) if not any(is_a(kind) for is_a in _NUMERIC)
    )
    where = parts[0].parent if len(parts) > 1 else parts[0]
    dialect = Dialect(str(where), names, None, text=text)
    if long_columns(names):
        return Header(replace(dialect, coded=text), Roles(), long=True)

    def column(place: int) -> Floats:
        values = first.column(place).to_pylist()
        return numbered(values) if place in text else np.array(values, float)

    roles = table_roles(names, column, messages)
    pandas_index = (first.schema.pandas_metadata or {}).get("index_columns", [])
    index_places = {
        i
        for i, name in enumerate(names)
        if name in pandas_index or name.startswith("__index_level_")
    }
    roles = replace(
        roles, ignored=roles.ignored | index_places, statistics=roles.statistics - index_places
    )
    return Header(with_text_indices(dialect, roles), roles, messages=messages)


def _read_as_one_table(header: Header, parts: Sequence[Location]) -> Groups:
    """The groups of the table whose rows are those of all the `parts`, one after another."""
    dialect = header.dialect
    batches = (
        Batch(dialect.numbers(batch.columns, batch.num_rows))
        for part in parts
        for batch in _arrow_batches(part, dialect.names)
    )
    if header.long:
        return long_groups(header, batches)
    return as_groups(header, collect_by_chain(header, batches))


def read(location: Location, dims: Dims) -> Groups:
    """The groups of one Parquet file. `dims` is unused, as the axes of a table are fixed."""
    return _read_as_one_table(_header([location]), [location])


def _row_count(part: Location) -> int:
    with reading(part), part.open() as stream:
        return int(parquet.ParquetFile(stream).metadata.num_rows)


def _as_given(groups: Groups, parts: Sequence[Location], places: Sequence[int]) -> Groups:
    """The `groups` of a table, knowing that its part i was the `places[i]`-th of the input."""
    if list(places) == sorted(places):
        return groups
    part_lengths = np.array([_row_count(part) for part in parts])

    def opened(name: str) -> Run:
        run = groups[name]()
        if not run.variables:
            return run
        return replace(run, given=run.given.of_parts(run.max_lengths, part_lengths, places))

    return {name: partial(opened, name) for name in groups}


def read_parts(parts: Sequence[Location], places: Sequence[int]) -> Groups | None:
    """The groups of several Parquet files as one table; or None if each file has its own chains.

    `places` are those that the parts had in the input, before they were sorted by name.
    """
    header = _header(parts)
    roles = header.roles
    named_as_parts = all(_PART.match(part.name) for part in parts)
    if named_as_parts or header.long or roles.chain is not None or roles.counter is not None:
        with suppress(OrderError):
            return _as_given(_read_as_one_table(header, parts), parts, places)
    return None
