"""Finding the column that tells chains apart, where it has no standard name."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import Roles, is_chain_name, is_counter_name, is_walker_name
from mcmcse_dask.run.tables.indices import are_whole, can_label
from mcmcse_dask.run.tables.table import Table

_EDGE_COLUMNS = 3  # Further in, a column that steps up in blocks is taken for a parameter.
_FEWEST_CYCLES, _SHORTEST_CHAIN, _STEPS_PER_WALKER, _USUAL_CHAINS = 3, 10, 4, 4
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
    for place in _candidates(table, undecided):
        with_chains = _with_unnamed_chains(table, roles, place, messages)
        if with_chains.has_chains:
            return with_chains
    return roles


def _candidates(table: Table, undecided: list[int]) -> list[int]:
    """The columns whose first rows could label chains: any that cycle, and blocks near an edge."""
    top = table.first_rows
    with np.errstate(invalid="ignore"):
        steps = np.diff(top, axis=0)
    cycles = ((steps == 1) | ((steps < 0) & (top[1:] == top[0]))).all(0)
    in_blocks = ((steps == 0) | (steps == 1)).all(0)
    near_an_edge = {*undecided[:_EDGE_COLUMNS], *undecided[-_EDGE_COLUMNS:]}
    return [
        place
        for place in undecided
        if top[0, place] in (0, 1) and not is_counter_name(table.names[place])
        if cycles[place] or (in_blocks[place] and place in near_an_edge)
    ]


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
        steps_made = len(values) / count
        is_as_in_emcee = place == 0 and steps_made >= _STEPS_PER_WALKER * count
        if not (is_as_in_emcee or rows_cycle(table, roles, count)):
            return roles
        messages.add_reading(f"{taken} cycles through {count:,} values")
        # An ensemble needs two walkers for each parameter, and four chains are just the usual.
        parameters = len(table.undecided(roles)) - 1
        ensemble = count >= 2 * parameters and count > _USUAL_CHAINS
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
    # The column whose ratio is furthest from 1, either way, decides.
    clearest = max(ratios, key=lambda ratio: max(ratio, 1 / max(ratio, 1e-300)), default=1.0)
    if clearest < _ALIKE:
        return True
    if clearest > 1 / _ALIKE:
        return False
    return period**2 <= table.length
