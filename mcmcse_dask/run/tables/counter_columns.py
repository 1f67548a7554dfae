"""Finding the columns that only count up, such as an iteration or a clock."""

from dataclasses import replace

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
# The share of its steps in which a counter may fall: as its chain starts again, or is resumed.
_MOST_FALLS = 0.1


def with_counter_columns(table: Table, roles: Roles, messages: Messages) -> Roles:
    """The roles, with those of the columns that count up within each chain."""
    chain_of_row = chain_of_each_row(table, roles)
    indices = []
    for place in _candidates(table, roles, chain_of_row):
        if table.parameters(roles) == [place]:  # It is all there is to analyse.
            break
        found = _with_counter(table, roles, place, chain_of_row, messages)
        if found.has_chains != roles.has_chains:
            chain_of_row = chain_of_each_row(table, found)
        if place in found.by_place:
            indices.append(place)
        roles = found
    if indices:
        messages.add_reading(f"{table.titles(indices)} as an index")
    return roles


def _steps_within_chains(values: Floats, chain_of_row: Ints | None) -> Floats:
    """The differences of successive (row, ...) `values` that belong to one chain."""
    with np.errstate(invalid="ignore"):
        if chain_of_row is None:
            return np.diff(values, axis=0)
        order = np.argsort(chain_of_row, kind="stable")
        return np.diff(values[order], axis=0)[np.diff(chain_of_row[order]) == 0]


def _candidates(table: Table, roles: Roles, chain_of_row: Ints | None) -> list[int]:
    """The columns that are worth reading whole: by their names, or as they seldom fall at first."""
    named = [
        place
        for place, name in enumerate(table.names)
        if place not in roles.by_place and is_counter_name(name)
    ]
    if chain_of_row is None:
        steps = _steps_within_chains(table.first_rows, None)
    else:  # Of many walkers, the top of the table may have only one step.
        rows = np.flatnonzero(chain_of_row == chain_of_row[0])[: len(table.first_rows)]
        steps = np.diff(_rows_at(table, rows), axis=0)
    seldom_falls: Bools = (~(steps >= 0)).sum(0) <= _MOST_FALLS * len(steps)
    rises = (steps > 0).any(0)
    # A step that is shared by many walkers may not have risen yet.
    may_count = seldom_falls & (rises | _at_left_edge(table))
    unnamed = [
        place
        for place in table.undecided(roles)
        if may_count[place] and not is_likelihood_name(table.names[place])
    ]
    return list(dict.fromkeys(named + unnamed))


def _at_left_edge(table: Table) -> Bools:
    return np.arange(len(table.names)) < 2


def _rows_at(table: Table, rows: Ints) -> Floats:
    """The (row, column) values of a few `rows`."""
    if rows[-1] < len(table.first_rows):
        return table.first_rows[rows]
    return np.vstack([table.read(slice(row, row + 1)) for row in rows[:_FEWEST_RISES]])


def _with_counter(
    table: Table, roles: Roles, place: int, chain_of_row: Ints | None, messages: Messages
) -> Roles:
    """The roles, with one for the column at `place` if all its values show that it counts."""
    name, values = table.names[place], table.column(place)
    steps = _steps_within_chains(values, chain_of_row)
    if not np.isfinite(values).all():
        return roles
    named = bool(is_counter_name(name))
    role = "draw" if named and roles.counter is None else "ignore"
    as_index = roles.giving(role, [place])
    if named and can_count(values, chain_of_row, strictly=True):
        return as_index
    rises = steps[steps > 0]
    if len(rises) < _FEWEST_EVEN_STEPS:
        return roles
    even = np.allclose(rises, rises[0], rtol=1e-3, atol=0)
    if len(rises) == len(steps) and (even or named or is_clock_name(name)):
        return as_index
    if (even or named) and (steps < 0).sum() <= _MOST_FALLS * len(steps):
        if found := _with_chains_of_counter(table, as_index, place, messages):
            return found
        if len(rises) >= (1 - _MOST_FALLS) * len(steps):
            return as_index  # The run was resumed, or is in pieces.
    if (steps < 0).sum() > len(table.piece_starts) or len(rises) < _FEWEST_RISES:
        return roles
    if not (are_whole(values) or is_clock_name(name)):
        messages.add(
            f"{table.where}: {table.title(place)} never falls, so it is read as an index. If it is "
            f"a parameter, pass {table.option(place, 'parameter')}.",
            InputWarning,
        )
    return roles.giving("ignore", [place])


def _with_chains_of_counter(
    table: Table, roles: Roles, place: int, messages: Messages
) -> Roles | None:
    """The roles, with the chains that a counter shows, if no column has told them apart.

    It may start again for each chain, or repeat for each walker. None if it does neither.
    """
    if roles.has_chains or table.stored.shape[0] > 1:
        return None
    values, title = table.column(place), table.title(place)
    starts = np.flatnonzero(np.diff(values) <= 0) + 1
    if len(starts) and (values[starts] == values[0]).all() and not table.piece_starts:
        messages.add(
            f"{table.where}: {title} starts again, so the rows are read as {len(starts) + 1:,} "
            f"chains. If they are one, pass {table.option(place, 'ignore')}.",
            InputWarning,
        )
        return replace(roles, chain_starts=starts.tolist())
    walkers = int(np.argmax(values != values[0]))
    steps_made = np.arange(len(values)) // walkers
    repeats = np.allclose(values - values[0], (values[walkers] - values[0]) * steps_made)
    if walkers > 1 and repeats and rows_cycle(table, roles, walkers):
        messages.add_reading(f"the rows as {walkers:,} walkers, since {title} repeats so often")
        return replace(roles, walkers=walkers, ensemble=True)
    return None
