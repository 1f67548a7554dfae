"""From the parsed rows of one file, or of several that are its pieces, to their groups."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import InputError, InputWarning, listing, reading
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.frames import frame_groups
from mcmcse_dask.readers.formats.batches import parsed_batches
from mcmcse_dask.readers.formats.rows import Batch, Header, piece_size, with_text_indices
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Groups
from mcmcse_dask.run.single_draws import are_single_draws
from mcmcse_dask.run.tables.chains import OrderError
from mcmcse_dask.run.tables.groups import Conventions, groups_in_order, interpret
from mcmcse_dask.run.tables.spread import may_be_spread
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsed_rows import ParsedRows
from mcmcse_dask.storage.rows import as_array, by_walker, compact, take_rows
from mcmcse_dask.storage.text import Head

# One file: its header, and its rows in batches.
Piece = tuple[Header, Iterable[Batch]]
# Parses the files of a table, given the header of the first.
Parse = Callable[[Header], Iterable[Piece]]


def _rows_that_count(header: Header, batches: Iterable[Batch], parsed: ParsedRows) -> range:
    """Add a file's rows to those `parsed` so far, and return the places of those that are draws."""
    where, messages = header.dialect.where, header.messages
    start = parsed.shape[0]
    warm_up = final_rows = None
    for batch in batches:
        if batch.before_marker is not None and warm_up is None:
            warm_up = parsed.shape[0] - start + batch.before_marker
        final_rows = batch.final_rows or final_rows
        parsed.append(batch.rows)
    rows = range(start, parsed.shape[0])
    if warm_up is None:
        warm_up = header.warm_up
    if warm_up and header.expected_rows not in (None, len(rows)):
        messages.add(
            f"{where} has {len(rows):,} rows, but its fit has {header.expected_rows:,}, of which "
            f"{warm_up:,} are warm-up. None are dropped. To drop any, set burn.",
            InputWarning,
        )
        warm_up = 0
    if warm_up:
        messages.add(f"Dropped {warm_up:,} warm-up rows from each chain.")
    if header.needs_final_rows and final_rows is None:
        messages.add(
            f"{where} does not end with #nsample=, so the run is unfinished. All its rows are "
            "read, though some may have been superseded.",
            InputWarning,
        )
    if final_rows and final_rows < len(rows):
        messages.add_reading(f"the last {final_rows:,} of {len(rows):,} rows, as #nsample= says")
        return rows[-final_rows:]
    return rows[warm_up:]


def collect(pieces: Iterable[Piece], messages: Messages) -> Table:
    """The rows of some files as one table, less any warm-up, in memory or a temporary file."""
    first: Header | None = None
    kept, notes = [], []
    for header, batches in pieces:
        if first is None:
            first, parsed = header, ParsedRows(header.dialect.is_read)
        kept.append(_rows_that_count(header, batches, parsed))
        if blank := sorted(set(header.dialect.blank)):
            header.messages.add(
                f"{header.dialect.where}: skipped rows with no values at all, on line "
                f"{listing(blank)}."
            )
        notes.append(header.messages)
    assert first is not None, "there is at least one file"
    parsed.finish()
    messages.extend(Messages.joined(notes))
    if not any(kept):
        after_warm_up = " after its warm-up" if parsed.shape[0] else ""
        raise InputError(f"{first.dialect.where} has no draws{after_warm_up}.")
    rows = kept[0] if len(kept) == 1 else compact(np.concatenate(list(map(as_array, kept))))
    table = first.table(take_rows(Stored(parsed, (None, 0, 1), parsed.chunks), [rows]))
    return replace(table, piece_starts=np.cumsum(list(map(len, kept)))[:-1].tolist())


def _with_a_row_for_each_file(table: Table, how: ReadOptions, messages: Messages) -> Table:
    """The table; but if each of its files lists one draw, a value to a line, with those as rows."""
    lengths = np.diff([0, *table.piece_starts, table.length]).tolist()
    is_one_column = table.headerless and len(table.names) == 1
    if not (is_one_column and len(lengths) > 1 and len(set(lengths)) == 1):
        return table
    if not are_single_draws([[(lengths[0],)]], len(lengths), how, messages):
        return table
    by_element = by_walker(table.stored, lengths[0])  # as (element, file, 1)
    stored = Stored(by_element.array, (2, 1, 0)) if lengths[0] > 1 else table.stored
    names = [f"x[{i}]" for i in range(lengths[0])]
    return replace(table, names=names, stored=stored, piece_starts=())


def groups_of_rows(header: Header, parse: Parse, how: ReadOptions) -> Groups:
    """The groups of the table that has this `header`, and whose files `parse` reads."""
    if header.long:
        return _groups_in_memory(header, parse, how)
    header, messages = with_text_indices(header, how), Messages()
    table = _with_a_row_for_each_file(collect(parse(header), messages), how, messages)
    interpreted = interpret(table, header.conventions, how, messages)
    try:
        return groups_in_order(interpreted, header.conventions, how, messages)
    except OrderError:
        if may_be_spread(interpreted.table, interpreted.roles):
            with suppress(InputError):
                return _groups_in_memory(header, parse, how)
        raise


def _groups_in_memory(header: Header, parse: Parse, how: ReadOptions) -> Groups:
    """The groups of a table with a row for each value or index. Its text is kept, as labels."""
    dialect = replace(header.dialect, coded=header.dialect.text, counter=None)
    messages = Messages()
    table = collect(parse(replace(header, dialect=dialect)), messages)
    columns = (
        pd.Categorical.from_codes(np.nan_to_num(column, nan=-1).astype(np.int64), dialect.labels)
        if place in dialect.coded
        else column
        for place, column in enumerate(table.read(slice(None)).T)
    )
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(list(dialect.names), axis=1)
    return frame_groups(frame, Conventions(), how, dialect.where, messages)


def _without_unwanted(header: Header, how: ReadOptions) -> Header:
    """The header, told not to convert the columns of the arrays that nobody asks for."""
    splitter, names = header.conventions.splitter, header.dialect.names
    if how.select is None or how.roles or not header.named_roles or splitter is None:
        return header
    places = header.conventions.roles.parameters(len(names))
    if header.dialect.text or not all(names):  # They would change the variables.
        return header
    no_rows = Stored.in_order(np.empty((1, 0, len(names))))
    variables = as_variables([names[place] for place in places], places, no_rows, splitter)
    wanted = set(how.select(variables))
    # A scalar costs little, and may yet prove to be a weight or one of the sampler's statistics.
    unread = [each.columns for each in variables if each not in wanted and each.shape.width > 1]
    if not wanted or not unread:
        return header
    dialect = replace(header.dialect, unread=frozenset(np.concatenate(unread).tolist()))
    return replace(header, dialect=dialect)


def read_rows(
    read_header: Callable[[Head], Header], locations: Sequence[Location], how: ReadOptions
) -> Groups:
    """The groups of a text file, or of its pieces, whose first lines `read_header` interprets."""
    with reading(locations[0]):
        first_head = Head.of(locations[0])
        first_header = _without_unwanted(read_header(first_head), how)
        size = piece_size(first_header, first_head)

    def header_of(location: Location, first: Header) -> Header:
        """The header of a later piece, which must have the columns of the `first`."""
        head = Head.of(location)
        # Working out a header costs more than parsing a few rows.
        is_alike = head.lines[: first.start] == first_head.lines[: first.start]
        header = replace(first, messages=Messages()) if is_alike else read_header(head)
        ours, theirs = first.dialect, header.dialect
        if theirs.names != ours.names:
            unshared = sorted(set(theirs.names) ^ set(ours.names))
            raise InputError(
                f"{location} and {ours.where} have different columns, so they cannot be pieces of "
                f"one chain: {listing(unshared) or 'their order differs'}."
            )
        dialect = replace(
            ours,
            where=str(location),
            delimiter=theirs.delimiter,
            decimal=theirs.decimal,
            trailing=theirs.trailing,
            blank=[],
        )
        return replace(header, dialect=dialect)

    def batches(header: Header, location: Location) -> Iterator[Batch]:
        with reading(location):
            yield from parsed_batches(header, location, size)

    def parse(first: Header) -> Iterator[Piece]:
        yield first, batches(first, locations[0])
        for location in locations[1:]:
            with reading(location):
                header = header_of(location, first)
            yield header, batches(header, location)

    return groups_of_rows(first_header, parse, how)
