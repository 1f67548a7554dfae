"""Finding the columns that only count up, such as an iteration or a clock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import Roles, is_clock_name, is_counter_name, is_likelihood_name
from mcmcse_dask.run.tables.chain_columns import rows_cycle
from mcmcse_dask.run.tables.chains import chain_of_each_row
from mcmcse_dask.run.tables.indices import are_whole, can_count
from mcmcse_dask.run.tables.table import Table

# A parameter does not rise in so many equal steps, nor without a fall in so many unequal ones.
_FEWEST_EVEN_STEPS, _FEWEST_RISES = 9, 50
# The share of its steps in which a counter rises, even if it starts again or is resumed.
_LEAST_RISING = 0.9


@dataclass(frozen=True)
class _Steps:
    """A column's `differences` from row to row of each chain, and which are `within_pieces`."""

    differences: Floats
    within_pieces: Bools

    @cached_property
    def rises(self) -> Floats:
        return self.differences[self.differences > 0]

    @property
    def are_even(self) -> bool:
        return np.allclose(self.rises, self.rises[0], rtol=1e-3, atol=0)

    @property
    def always_rise(self) -> bool:
        return len(self.rises) == len(self.differences)

    @property
    def mostly_rise(self) -> bool:
        return len(self.rises) >= _LEAST_RISING * len(self.differences)

    @property
    def never_fall(self) -> bool:
        return bool((self.differences >= 0).all())

    @property
    def accumulate(self) -> bool:
        """Whether the column rises often, and never falls, unless a new piece starts."""
        steps = self.differences if self.never_fall else self.differences[self.within_pieces]
        return bool((steps >= 0).all() and (steps > 0).sum() >= _FEWEST_RISES)


def with_counter_columns(table: Table, roles: Roles, messages: Messages) -> Roles:
    """The roles, with those of the columns that count up within each chain."""
    chain_of_row = chain_of_each_row(table, roles)
    parameters = len(table.parameters(roles))
    indices: list[int] = []
    for place in _candidates(table, roles, chain_of_row):
        if place not in table.text and len(indices) == parameters - 1:
            break  # It is all there is to analyse.
        with_counter = _with_counter(table, roles, place, chain_of_row, messages)
        if with_counter is None:
            continue
        if with_counter.has_chains != roles.has_chains:
            chain_of_row = chain_of_each_row(table, with_counter)
        indices.append(place)
        roles = with_counter
    if indices:
        messages.add_reading(f"{table.titles(indices)} as an index")
    return roles


def _steps_within_chains(values: Floats | Ints, chain_of_row: Ints | None) -> Floats:
    """The differences of successive `values` that belong to one chain."""
    if chain_of_row is None:
        return np.diff(values)
    order = np.argsort(chain_of_row, kind="stable")
    return np.diff(values[order])[np.diff(chain_of_row[order]) == 0]


def _candidates(table: Table, roles: Roles, chain_of_row: Ints | None) -> list[int]:
    """The columns that are worth reading whole: by their names, or by their first and last rows."""
    named = [
        place
        for place, name in enumerate(table.names)
        if place not in roles.by_place and is_counter_name(name)
    ]
    top = table.first_rows
    if chain_of_row is not None:  # Of many walkers, the top of the table may have only one step.
        top = _rows_at(table, np.flatnonzero(chain_of_row == chain_of_row[0])[: len(top)])
    with np.errstate(invalid="ignore"):
        steps = np.diff(top, axis=0)
    ends_higher = table.read(slice(table.length - 1, table.length))[0] > top[0]
    never_falls = (steps >= 0).all(0) & ((steps > 0).any(0) | ends_higher)
    mostly_rises = (steps > 0).sum(0) >= _LEAST_RISING * len(steps) - 1
    unnamed = [
        place
        for place in table.undecided(roles)
        if never_falls[place] or (mostly_rises[place] and len(steps) >= _FEWEST_EVEN_STEPS)
        if not is_likelihood_name(table.names[place])
    ]
    return list(dict.fromkeys(named + unnamed))


def _rows_at(table: Table, rows: Ints) -> Floats:
    """The (row, column) values of a few `rows`."""
    if rows[-1] < len(table.first_rows):
        return table.first_rows[rows]
    return np.vstack([table.read(slice(row, row + 1)) for row in rows[:_FEWEST_RISES]])


def _with_counter(
    table: Table, roles: Roles, place: int, chain_of_row: Ints | None, messages: Messages
) -> Roles | None:
    """The roles, with one for the column at `place` if all its values show that it counts."""
    name, values = table.names[place], table.column(place)
    if not np.isfinite(values).all():
        return None
    named = bool(is_counter_name(name))
    as_index = roles.giving("draw" if named and roles.counter is None else "ignore", [place])
    if named and can_count(values, chain_of_row, strictly=True):
        return as_index

    piece_of_row = table.pieces_of(np.arange(table.length))
    steps = _Steps(
        _steps_within_chains(values, chain_of_row),
        _steps_within_chains(piece_of_row, chain_of_row) == 0,
    )
    if len(steps.rises) < _FEWEST_EVEN_STEPS:
        return None
    is_regular = named or steps.are_even
    may_show_chains = not roles.has_chains and table.stored.shape[0] == 1
    if steps.always_rise and (is_regular or is_clock_name(name)):
        return as_index
    if is_regular and steps.mostly_rise:  # It starts again, was resumed, or is in pieces.
        return _with_restarts(table, as_index, place, messages) if may_show_chains else as_index
    if is_regular and steps.never_fall and may_show_chains:
        walkers = _walkers_that_share_a_step(table, as_index, values)
        if walkers:
            messages.add_reading(f"the rows as {walkers:,} walkers, as {table.title(place)} shows")
            return replace(as_index, walkers=walkers, ensemble=True)
    if not steps.accumulate:
        return None
    if not (is_clock_name(name) or (steps.always_rise and are_whole(values))):
        messages.add(
            f"{table.where}: {table.title(place)} never falls, so it is read as an index. If it is "
            f"a parameter, the run has not settled: pass {table.option(place, 'parameter')}.",
            InputWarning,
        )
    return roles.giving("ignore", [place])


def _with_restarts(table: Table, roles: Roles, place: int, messages: Messages) -> Roles:
    """The roles, with a chain for each time that the counter at `place` starts again."""
    values = table.column(place)
    starts = np.flatnonzero(np.diff(values) <= 0) + 1
    if table.piece_starts or not (values[starts] == values[0]).all():
        return roles
    messages.add(
        f"{table.where}: {table.title(place)} starts again, so the rows are read as "
        f"{len(starts) + 1:,} chains. If they are one, pass {table.option(place, 'ignore')}; if it "
        f"is the chain, {table.option(place, 'chain')}.",
        InputWarning,
    )
    return replace(roles, chain_starts=starts.tolist())


def _walkers_that_share_a_step(table: Table, roles: Roles, counter: Floats) -> int | None:
    """The number of walkers, if a `counter` has each value for so many rows that cycle."""
    walkers = int(np.argmax(counter != counter[0]))
    steps_made = np.arange(len(counter)) // walkers
    repeats = np.allclose(counter - counter[0], (counter[walkers] - counter[0]) * steps_made)
    return walkers if walkers > 1 and repeats and rows_cycle(table, roles, walkers) else None
