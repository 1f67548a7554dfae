"""From the parsed rows of a table to its groups: the posterior, and the sampler's statistics."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.frames import from_frame
from mcmcse_dask.readers.formats.rows import Batch, Header, NotCountsError, by_chain, parsed_batches
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.columns import as_variables, unique
from mcmcse_dask.run.order import GivenOrder
from mcmcse_dask.run.roles import LOG_WEIGHT
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsed_rows import ParsedRows
from mcmcse_dask.storage.text import Head


def collect_by_chain(header: Header, batches: Iterable[Batch]) -> ParsedRows:
    """All the batches' rows as a (chain, draw, column) array that skips the warm-up.

    The array is kept in a temporary file, unless it is small.
    """
    parsed_rows = ParsedRows(len(header.dialect.names))
    counters: dict[float, float] = {}
    row_count = 0
    marked_warm_up = None
    for rows, before_marker in batches:
        if before_marker is not None and marked_warm_up is None:
            marked_warm_up = row_count + before_marker
        row_count += len(rows)
        if header.roles.weight is not None:
            parsed_rows.repeats.append(rows[:, header.roles.weight].copy())
        if header.roles.chain is not None:
            parsed_rows.chain_of_row.append(rows[:, header.roles.chain].copy())
        for chain, draws in by_chain(header, rows, counters):
            parsed_rows.append(chain, draws)
    parsed_rows.skip = header.warm_up if marked_warm_up is None else marked_warm_up
    if not parsed_rows.shape[1]:
        after_warm_up = " after its warm-up" if row_count else ""
        raise InputError(f"{header.dialect.where} has no draws{after_warm_up}.")
    return parsed_rows


def _notes_on_table(header: Header, warm_up: int, statistics: Sequence[int]) -> Messages:
    """The header's messages, and notes on the rows and columns that the posterior leaves out."""
    dialect, roles = header.dialect, header.roles
    messages = header.messages.copy()
    if dialect.blank:
        lines = listing(sorted(set(dialect.blank)))
        messages.add(f"{dialect.where}: skipped rows with no values at all, on line {lines}.")
    if warm_up:
        messages.add(f"Dropped {warm_up:,} warm-up rows from each chain.")
    text = sorted(dialect.text - roles.ignored - {roles.chain})
    for places, reason in ((statistics, "the group sample_stats"), (text, "text")):
        if places:
            messages.add(f"Set aside, as {reason}: {listing([dialect.names[i] for i in places])}.")
    return messages


def _run_without_variables(header: Header, parsed_rows: ParsedRows, messages: Messages) -> Run:
    """What a table's groups share: its chains' lengths and labels, and the order of its rows."""
    chains, given = None, GivenOrder()
    if header.roles.chain is not None:
        chains = np.array(parsed_rows.chains, np.int64)
        if header.dialect.labels:
            chains = np.array(header.dialect.labels)[chains]
        order = np.argsort(np.concatenate(parsed_rows.chain_of_row), kind="stable")
        given = GivenOrder.of_table(order, parsed_rows.lengths)
    repeats = parsed_rows.repeats
    return Run(
        [],
        parsed_rows.lengths,
        chains,
        given=given,
        messages=messages,
        max_depth=header.max_depth,
        row_ends=[np.concatenate(repeats).cumsum().astype(np.int64)] if repeats else (),
    )


def as_groups(header: Header, parsed_rows: ParsedRows) -> Groups:
    """A parsed table as the group posterior, and sample_stats if it has a sampler's statistics."""
    dialect, roles = header.dialect, header.roles
    statistics = sorted(roles.statistics - dialect.text)
    messages = _notes_on_table(header, parsed_rows.skip, statistics)
    shared = _run_without_variables(header, parsed_rows, messages)
    stored = Stored(parsed_rows, (0, 1, 2))
    log_weights = None
    if roles.log_weight is not None:
        log_weights = Variable(Shape(LOG_WEIGHT), stored, np.array([roles.log_weight]))

    def run_of_columns(places: Sequence[int]) -> Run:
        names = [dialect.names[i] or f"column_{i + 1}" for i in places]
        return replace(shared, variables=as_variables(names, places, stored, header.splitter))

    groups: dict[str, Callable[[], Run]] = {
        "posterior": lambda: replace(run_of_columns(header.parameters), log_weights=log_weights)
    }
    if statistics:
        groups["sample_stats"] = lambda: run_of_columns(statistics)
    return groups


def long_groups(header: Header, batches: Iterable[Batch]) -> Groups:
    """The posterior of a table with a row for each value, held in memory as rows have no order."""
    dialect = header.dialect
    values = np.vstack([np.empty((0, len(dialect.names))), *(rows for rows, _ in batches)])
    columns = [
        pd.Categorical.from_codes(np.nan_to_num(column, nan=-1).astype(np.int64), dialect.labels)
        if i in dialect.coded
        else column
        for i, column in enumerate(values.T)
    ]
    frame = pd.DataFrame(dict(zip(unique(dialect.names), columns, strict=True)))
    run = from_frame(frame, None, dialect.where)
    run.messages.extend(header.messages)
    return {"posterior": lambda: run}


def read_rows(read_header: Callable[[Head], Header], location: Location, dims: Dims) -> Groups:
    """The groups of a text file, whose first lines `read_header` interprets.

    Weights are first taken for counts of repeats. If one is not, the file is read again with them
    as importance weights. `dims` is unused, as the axes of a table are fixed.
    """
    header = read_header(Head.of(location))
    if header.long:
        return long_groups(header, parsed_batches(header, location))
    try:
        return as_groups(header, collect_by_chain(header, parsed_batches(header, location)))
    except NotCountsError:
        roles = replace(header.roles, weight=None, log_weight=header.roles.weight)
    header = replace(header, roles=roles, raw_weights=True, messages=Messages())
    return as_groups(header, collect_by_chain(header, parsed_batches(header, location)))
