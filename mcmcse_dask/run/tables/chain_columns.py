"""Finding the column that tells chains apart, where it has no standard name."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import Roles, is_chain_name, is_counter_name, is_walker_name
from mcmcse_dask.run.tables.indices import are_whole, can_label
from mcmcse_dask.run.tables.table import Table

_EDGE_COLUMNS = 3  # A column with an unknown name is looked at if it is so near either edge.
_FEWEST_CYCLES, _SHORTEST_CHAIN, _STEPS_PER_WALKER = 3, 10, 4
# Rows are compared in so many columns, and are alike if they differ by under this share.
_COLUMNS_COMPARED, _ALIKE = 4, 0.85


def with_chain_columns(table: Table, roles: Roles, messages: Messages) -> Roles:
    """The roles, with any column whose name or whose values show that it labels the chains."""
    if roles.walkers:
        return roles
    named = [
        place
        for place, name in enumerate(table.names)
        if place not in roles.by_place and is_chain_name(name) and _labels_chains(table, place)
    ]
    if named:
        messages.add_reading(f"{table.titles(named)} as the chain")
        walkers = any(is_walker_name(table.names[place]) for place in named)
        return replace(roles.giving("chain", named), ensemble=roles.ensemble or walkers)
    # tidybayes marks its own columns with a dot, and its others index the variables.
    from_tidybayes = roles.counter is not None and table.names[roles.counter].startswith(".")
    if roles.has_chains or from_tidybayes:
        return roles
    undecided = table.undecided(roles)
    if len(undecided) < 2:
        return roles
    for place in dict.fromkeys(undecided[:_EDGE_COLUMNS] + undecided[-_EDGE_COLUMNS:]):
        first = table.first_rows[:, place]
        may_be_labels = first[0] in (0, 1) and are_whole(first) and (np.diff(first) <= 1).all()
        if may_be_labels and not is_counter_name(table.names[place]):
            found = _with_unnamed_chains(table, roles, place, messages)
            if found.has_chains:
                return found
    return roles


def _labels_chains(table: Table, place: int) -> bool:
    values = table.sample(place)
    return can_label(values) and not np.isnan(values).all()


def _with_unnamed_chains(table: Table, roles: Roles, place: int, messages: Messages) -> Roles:
    """The roles, with the column at `place` as the chain if it goes 0 1 2 0 1 2, or 0 0 0 1 1 1.

    A counter of draws has one of those patterns whenever the chain has the other.
    """
    values = table.column(place) - table.first_rows[0, place]
    count = int(values.max()) + 1 if are_whole(values) else 0
    if not 1 < count <= len(values) / _FEWEST_CYCLES:
        return roles
    taken = f"{table.title(place)} as the chain, since it"
    if np.array_equal(values, np.arange(len(values)) % count):
        # emcee's recipe puts the walker first, and has many more steps than walkers.
        is_as_in_emcee = place == 0 and len(values) >= _STEPS_PER_WALKER * count**2
        if not (is_as_in_emcee or rows_cycle(table, roles, count)):
            return roles
        messages.add_reading(f"{taken} cycles through {count:,} values")
        # An ensemble needs two walkers for each parameter.
        ensemble = count > max(2 * len(table.undecided(roles)) - 3, 4)
        return replace(roles.giving("chain", [place]), ensemble=ensemble)
    steps = np.diff(values)
    if not ((steps == 0) | (steps == 1)).all():
        return roles
    lengths = np.bincount(values.astype(np.int64))
    are_equal = (lengths == lengths[0]).all()
    if lengths.min() < _SHORTEST_CHAIN or (are_equal and rows_cycle(table, roles, lengths[0])):
        return roles
    if (are_equal and table.headerless) or _some_counter_restarts(table, roles, steps == 1):
        messages.add_reading(f"{taken} numbers {count:,} blocks of rows")
        return roles.giving("chain", [place])
    messages.add(
        f"{table.where}: {table.title(place)} numbers {count:,} blocks of rows, and is read as a "
        f"parameter. If it is the chain, pass {table.option(place, 'chain')}.",
        InputWarning,
    )
    return roles.giving("parameter", [place])


def _some_counter_restarts(table: Table, roles: Roles, at_step: Floats) -> bool:
    """Whether some column rises from each row to the next, except at the steps marked `at_step`."""
    top = table.first_rows[:_SHORTEST_CHAIN]
    counters = [*roles.places("draw"), *table.undecided(roles)]
    rising = (place for place in counters if (np.diff(top[:, place]) > 0).all())
    return any(np.array_equal(np.diff(table.column(place)) <= 0, at_step) for place in rising)


def rows_cycle(table: Table, roles: Roles, period: int) -> bool:
    """Whether rows with this `period` cycle through walkers, rather than make chains so long.

    Successive draws of one chain are alike. If that does not show, chains are few and long.
    """
    top = table.first_rows
    continuous = (place for place in table.undecided(roles) if not are_whole(top[:, place]))
    ratios = []
    for _, place in zip(range(_COLUMNS_COMPARED), continuous, strict=False):
        values = table.column(place)
        if (np.diff(values) >= 0).all():  # a clock
            continue
        near, far = (np.abs(values[lag:] - values[:-lag]).mean() for lag in (1, period))
        if near > 0 and np.isfinite(far / near):
            ratios.append(far / near)
    if ratios and min(ratios) * max(ratios) < 1 and min(ratios) < _ALIKE:
        return True
    if ratios and max(ratios) > 1 / _ALIKE:
        return False
    return period**2 <= table.length
