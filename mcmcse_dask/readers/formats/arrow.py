"""Parquet and Feather: a table whose types are already known, perhaps in parts."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.readers.containers.long import long_columns
from mcmcse_dask.readers.formats.row_groups import Piece, groups_of_rows
from mcmcse_dask.readers.formats.rows import Batch, Header
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import CHAIN_NAMES, COUNTER_NAMES, Roles, is_index_name, is_weight_name
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.tables.chains import OrderError
from mcmcse_dask.run.tables.groups import Conventions
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect

parquet = Lazy("pyarrow.parquet")
feather = Lazy("pyarrow.feather")

# Gives the record batches in the stream of a file.
Batches = Callable[[IO[bytes]], Iterator[Any]]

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


def _rows_in_a_batch(width: int) -> int:
    return max(_BATCH_VALUES // max(width, 1), 64)


def parquet_batches(stream: IO[bytes]) -> Iterator[Any]:
    """Yield the record batches of a Parquet file."""
    file = parquet.ParquetFile(stream)
    yield from file.iter_batches(_rows_in_a_batch(len(file.schema_arrow.names)))


def feather_batches(stream: IO[bytes]) -> Iterator[Any]:
    """Yield the record batches of a Feather file, which is Arrow's own, or of an Arrow stream."""
    start = stream.read(4)
    stream.seek(0)
    if start == b"FEA1":  # The first version has no batches.
        batches = feather.read_table(stream).to_batches()
    elif start == b"ARRO":
        file = pa.ipc.open_file(stream)
        batches = map(file.get_batch, range(file.num_record_batches))
    else:
        batches = pa.ipc.open_stream(stream)
    for batch in batches:
        rows = _rows_in_a_batch(batch.num_columns)
        yield from (batch.slice(start, rows) for start in range(0, batch.num_rows, rows))


def _with_columns(
    batches_in: Batches, part: Location, names: Sequence[str] | None = None
) -> Iterator[Any]:
    """Yield a file's record batches, with a column for any chain that its folder names.

    With `names`, the file must have just those columns, and they come in that order.
    """
    from_folders = _chain_from_folders(part)
    with reading(part), part.open() as stream:
        for batch in batches_in(stream):
            for key, value in from_folders.items():
                if key not in batch.schema.names:
                    batch = batch.append_column(key, pa.repeat(value, batch.num_rows))
            if names and batch.schema.names != list(names):
                if unshared := set(names) ^ set(batch.schema.names):
                    raise InputError(
                        f"{part} has different columns from the others: "
                        f"{listing(sorted(unshared))}."
                    )
                batch = batch.select(list(names))
            yield batch


def _header(batches_in: Batches, parts: Sequence[Location]) -> Header:
    """The names and types of a table's columns, from its first batch."""
    first = next((batch for part in parts for batch in _with_columns(batches_in, part)), None)
    if first is None:
        raise InputError(f"{parts[0]} has no draws.")
    names = tuple(first.schema.names)
    text = frozenset(
        i for i, kind in enumerate(first.schema.types) if not any(is_a(kind) for is_a in _NUMERIC)
    )
    where = parts[0].parent if len(parts) > 1 else parts[0]
    pandas_index = (first.schema.pandas_metadata or {}).get("index_columns", [])
    row_names = [
        i
        for i, name in enumerate(names)
        if name in pandas_index or name.startswith("__index_level_")
        if not is_index_name(name) and not is_weight_name(name)
    ]
    return Header(
        Dialect(str(where), names, None, text=text),
        Conventions(Roles().giving("ignore", row_names)),
        long=long_columns(names) is not None,
    )


def read(batches_in: Batches, parts: Sequence[Location], how: ReadOptions) -> Groups:
    """The groups of the table whose rows are those of all the `parts`, one after another."""

    def rows_of(dialect: Dialect, part: Location) -> Iterator[Batch]:
        for batch in _with_columns(batches_in, part, dialect.names):
            yield Batch(dialect.numbers(batch.columns, batch.num_rows))

    def parse(header: Header) -> list[Piece]:
        of_parts = [rows_of(header.dialect, part) for part in parts]
        # Only a user's own pieces may start their counter again.
        if how.join == "draws":
            return [(header, batches) for batches in of_parts]
        return [(header, (batch for batches in of_parts for batch in batches))]

    return groups_of_rows(_header(batches_in, parts), parse, how)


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


def read_parts(parts: Sequence[Location], places: Sequence[int], how: ReadOptions) -> Groups | None:
    """The groups of several Parquet files as one table; or None if each file has its own chains.

    `places` are those that the parts had in the input, before they were sorted by name.
    """
    header = _header(parquet_batches, parts)
    has_indices = any(name.lower() in CHAIN_NAMES + COUNTER_NAMES for name in header.dialect.names)
    if header.long or has_indices or all(_PART.match(part.name) for part in parts):
        with suppress(OrderError):
            return _as_given(read(parquet_batches, parts, how), parts, places)
    return None
