"""Which rows of a table make each chain."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.order import GivenOrder, ranks
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.tables.indices import can_label
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.storage.rows import Rows, as_array, as_index, compact, rows_of_walkers

# A counter that fails to rise in more than this share of the rows is not one that was resumed.
_MOST_RESUMED = 0.02


class OrderError(InputError):
    """A chain's draws are not in order."""


@dataclass(frozen=True, eq=False)
class Chains:
    """The `rows` of each chain in draw order, the chains' `labels`, and how they were `given`."""

    rows: list[Rows]
    labels: NDArray[Any] | None = None
    given: GivenOrder = GivenOrder()  # noqa: RUF009 (It is frozen.)


def chain_labels_in(table: Table, place: int) -> Floats:
    """The column at `place`, which must have the number of a chain in every row."""
    chains, name = table.column(place), table.title(place)
    if np.isnan(chains).any():
        raise InputError(f"{table.where}: a row has no {name}.")
    if not can_label(chains):
        not_whole = chains[np.isinf(chains) | (chains != chains.round())]
        raise InputError(
            f"{table.where}: {name} is {not_whole[0]:g} in one row, which is not the number of a "
            f"chain. If it is a parameter, pass {table.option(place, 'parameter')}."
        )
    return chains


def chain_of_each_row(table: Table, roles: Roles) -> Ints | None:
    """The chain of each row, numbered from 0 in the order of the labels; None if there is one."""
    if places := roles.places("chain"):
        chain_of_row = np.zeros(table.length, np.int64)
        for place in places:  # With several, such as ensemble and walker, each pair is a chain.
            labels, codes = np.unique(chain_labels_in(table, place), return_inverse=True)
            chain_of_row = chain_of_row * len(labels) + codes
        return chain_of_row if len(places) == 1 else np.unique(chain_of_row, return_inverse=True)[1]
    if roles.walkers and roles.walkers > 1:
        return np.arange(table.length) % roles.walkers
    if roles.chain_starts:
        return np.searchsorted(roles.chain_starts, np.arange(table.length), "right")
    return None


def chains_in(table: Table, roles: Roles, messages: Messages) -> Chains:
    """The chains of a table whose rows must be in order, less those that were written again."""
    chains = _as_written(table, roles, messages)
    if roles.counter is None:
        return chains
    numbers = table.column(roles.counter)
    kept = [_in_one_sequence(table, roles, numbers, rows, messages) for rows in chains.rows]
    if sum(map(len, kept)) == table.length:
        return chains
    return replace(chains, rows=kept, given=GivenOrder())


def _as_written(table: Table, roles: Roles, messages: Messages) -> Chains:
    """The chains of a table, each with all its rows."""
    count = table.length
    if places := roles.places("chain"):
        chain_of_row = chain_of_each_row(table, roles)
        assert chain_of_row is not None
        order = np.argsort(chain_of_row, kind="stable")
        rows = list(map(compact, np.split(order, np.bincount(chain_of_row).cumsum()[:-1])))
        labels = None
        if len(places) == 1:
            labels = np.unique(table.column(places[0])).astype(np.int64)
            labels = np.array(table.labels)[labels] if places[0] in table.text else labels
    elif roles.walkers:
        rows, labels = rows_of_walkers(count, roles.walkers), None
        if count % roles.walkers:
            messages.add(
                f"{table.where}: its {count:,} rows are no whole number of steps of "
                f"{roles.walkers:,} walkers. That is right only if the run was cut short.",
                InputWarning,
            )
    else:
        edges = [0, *roles.chain_starts, count]
        rows, labels = [range(start, stop) for start, stop in pairwise(edges)], None
    if len(rows) == 1:
        return Chains(rows, labels)
    return Chains(rows, labels, GivenOrder(chains=ranks([each[0] for each in rows]), rows=rows))


def _in_one_sequence(
    table: Table, roles: Roles, counter: Floats, rows: Rows, messages: Messages
) -> Rows:
    """The `rows` of one chain, less those whose number in the `counter` is written again later.

    A counter may also start again with each of several files. Any other fall is an error.
    """
    numbers = counter[as_index(rows)]
    falls = np.flatnonzero(np.diff(numbers) <= 0) + 1
    if not len(falls):
        return rows
    rows = as_array(rows)
    piece_of_row = table.pieces_of(rows)
    within_pieces = piece_of_row[falls] == piece_of_row[falls - 1]
    could_be_resumed = are_rare(int(within_pieces.sum()), len(rows))
    starts = [0]  # of the stretches whose numbers make one sequence
    for fall, within_piece in zip(falls.tolist(), within_pieces, strict=True):
        first, before, after = numbers[starts[-1]], numbers[fall - 1], numbers[fall]
        if within_piece:
            pair = rows[fall - 1 : fall + 1]
            if not (could_be_resumed and _was_resumed(table, pair, before, after, first)):
                raise order_error(table, roles, before, after)
        elif after <= first:
            _warn_if_out_of_order(table, roles, first, after, messages)
            starts.append(fall)
    kept = np.concatenate(list(map(_never_written_again, np.split(numbers, starts[1:]))))
    note_resumed(table, roles, int((~kept).sum()), len(falls), messages)
    return compact(rows[kept])


def are_rare(repeats: int, rows: int) -> bool:
    """Whether so many `repeats` of a draw's number are few enough to come from resuming a run."""
    return repeats <= max(_MOST_RESUMED * rows, 1)


def _never_written_again(numbers: Floats) -> Bools:
    """Which draw `numbers` are below all the later ones."""
    least_from_here = np.fmin.accumulate(numbers[::-1])[::-1]
    return np.append(~(numbers[:-1] >= least_from_here[1:]), True)


def _was_resumed(table: Table, rows: Ints, before: float, after: float, first: float) -> bool:
    """Whether a counter that began at `first`, and goes from `before` to `after` in these two
    `rows`, shows a resumed run. In a log it may go back to a checkpoint; else a row must repeat."""
    if table.is_log:
        return after > first or after == before
    return table.rows_are_equal(*rows)


def _warn_if_out_of_order(
    table: Table, roles: Roles, earlier: float, later: float, messages: Messages
) -> None:
    """Warn if a piece starts at a lower draw number, `later`, than an `earlier` piece did."""
    if later < earlier - 1:
        messages.add(
            f"A piece that starts at {table.title(roles.counter or 0)} {later:.15g} follows one "
            f"that starts at {earlier:.15g}. List the files in the order of their draws.",
            InputWarning,
        )


def note_resumed(table: Table, roles: Roles, dropped: int, falls: int, messages: Messages) -> None:
    """Say how many rows were `dropped`. More than a last state for each of the `falls` warns."""
    if dropped:
        messages.add(
            f"{table.where}: the run was resumed, and wrote {dropped:,} of its "
            f"{table.title(roles.counter or 0)} numbers again. The later rows are kept.",
            InputWarning if dropped > falls else None,
        )


def order_error(table: Table, roles: Roles, before: float, after: float) -> OrderError:
    """The error for a chain whose draw numbers go from `before` to `after`."""
    return OrderError(
        f"{table.where}: {table.title(roles.counter or 0)} goes from {before:.15g} to "
        f"{after:.15g} within a chain. {order_advice(table, roles)}"
    )


def order_advice(table: Table, roles: Roles) -> str:
    """What to tell a user whose draw numbers repeat, or fall, within a chain."""
    mend = "Add a column `chain`, name one in roles=, pass interleaved="
    if roles.has_chains:
        mend = "Number each chain's draws once"
    if table.title(roles.counter or 0).startswith("."):  # as in tidybayes's spread_draws
        mend = "Give every draw a row for each index, or number each chain's draws once"
    ignored, kept = (table.option(roles.counter or 0, role) for role in ("ignore", "parameter"))
    return f"{mend}, or sort the rows. If it is no counter, pass {ignored} or {kept}."
