"""From a table and its roles to its groups: the posterior, and the sampler's statistics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.alignment import with_statistics
from mcmcse_dask.run.columns import Splitter, as_variables, bracketed, unique
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import (
    COOLING,
    LOG_DENSITY_NAME,
    LOG_WEIGHT,
    POSTERIOR,
    STATISTICS_OF,
    Roles,
)
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.tables.arviz_columns import with_arviz_groups
from mcmcse_dask.run.tables.chains import Chains, chains_in
from mcmcse_dask.run.tables.deciding import decide_roles
from mcmcse_dask.run.tables.repeats import log_weights_in, repeat_counts
from mcmcse_dask.run.tables.side_by_side import split_into_chains
from mcmcse_dask.run.tables.stated import places_of
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.rows import Repeated, as_array, gather_rows, take_rows


@dataclass(frozen=True)
class Conventions:
    """What a table's format says of it, beyond its names and its values.

    Attributes
    ----------
    roles
        Those that the format fixes.
    guess
        Whether other columns may have roles too, as in a table that anyone could have written.
    splitter
        How a column's name gives a variable and an index. With None, each column is a scalar.
    max_depth, temperature
        As in `Run`.
    lost
        If the sampler's statistics are known to be elsewhere: a sentence that says so.
    """

    roles: Roles = field(default_factory=Roles)
    guess: bool = True
    splitter: Splitter | None = bracketed
    max_depth: int | None = None
    temperature: float = 1.0
    lost: str | None = None


@dataclass(frozen=True, eq=False)
class Interpreted:
    """A `table` with its `roles`. `chain_numbers` are those of chains that lay side by side."""

    table: Table
    roles: Roles
    chain_numbers: Sequence[int] = ()


def interpret(
    table: Table, conventions: Conventions, how: ReadOptions, messages: Messages
) -> Interpreted:
    """Decide what the columns of a table are, and split any chains that lie side by side."""
    fixed = conventions.roles
    if conventions.guess and table.stored.shape[0] == 1 and not table.headerless:
        table, fixed = with_arviz_groups(table, fixed, messages)
        # The other keys may name the parameters that the chains share.
        of_columns = {key: role for key, role in how.roles.items() if places_of(key, table.names)}
        roles_if_one_chain = partial(
            decide_roles, table, fixed, True, replace(how, roles=of_columns), Messages()
        )
        if split := split_into_chains(table, roles_if_one_chain, how, messages):
            table, numbers = split
            of_parameters = {
                key: role
                for key, role in how.roles.items()
                if key not in of_columns or (isinstance(key, str) and key in table.names)
            }
            roles = decide_roles(table, Roles(), True, replace(how, roles=of_parameters), messages)
            return Interpreted(table, roles, numbers)
    roles = decide_roles(table, fixed, conventions.guess, how, messages)
    return Interpreted(table, roles)


def table_groups(
    table: Table, conventions: Conventions, how: ReadOptions, messages: Messages
) -> Groups:
    """The groups of a table whose rows are in the order of the draws."""
    return groups_in_order(interpret(table, conventions, how, messages), conventions, how, messages)


def groups_in_order(
    interpreted: Interpreted, conventions: Conventions, how: ReadOptions, messages: Messages
) -> Groups:
    """The groups of a table whose roles are known, and whose rows are in the order of the draws."""
    table, roles = interpreted.table, interpreted.roles
    chains = chains_in(table, roles, messages) if table.stored.shape[0] == 1 else None
    return groups_of_chains(interpreted, chains, conventions, how, messages)


def groups_of_chains(
    interpreted: Interpreted,
    chains: Chains | None,
    conventions: Conventions,
    how: ReadOptions,
    messages: Messages,
) -> Groups:
    """The groups of a table whose rows make these `chains`; None if it has its own already."""
    table, roles = interpreted.table, interpreted.roles
    counts = repeat_counts(table, roles, messages) if how.repeats else None
    shared, arranged = _arrangement(interpreted, chains, counts)
    shared = replace(
        shared,
        messages=messages,
        max_depth=conventions.max_depth,
        ensemble=roles.ensemble,
        nested=roles.nested,
        temperature=conventions.temperature,
        from_table=True,
        indices=frozenset(table.names[place] for place in roles.places("draw", "ignore")),
        order_stated=how.interleaved is not None,
    )
    stored = arranged(table.stored)
    statistics = _statistics(table, roles, stored, conventions)
    if conventions.temperature != 1:
        # The second column is -log(posterior)/T.
        cooling = (1 - conventions.temperature) * table.column(1)
        statistics.append(Variable.whole(Shape(COOLING), arranged(Stored.in_order(cooling[None]))))
    parameters = _variables(table, table.parameters(roles), stored, conventions.splitter)
    posterior = replace(shared, variables=parameters)
    if counts is not None:
        messages.add("Each row is repeated by its weight.")
    elif (logs := log_weights_in(table, roles)) is not None:
        weights = Variable.whole(Shape(LOG_WEIGHT), arranged(Stored.in_order(logs)))
        posterior = replace(posterior, log_weights=weights)
    _note_set_aside(table, roles, messages)
    posterior = with_statistics(posterior, statistics, conventions.max_depth)
    if conventions.lost:
        posterior = replace(
            posterior, statistics=replace(posterior.statistics, lost=conventions.lost)
        )
    groups = {POSTERIOR: lambda: posterior}
    if statistics:
        groups[STATISTICS_OF[POSTERIOR]] = lambda: replace(shared, variables=statistics)
    return groups


def _arrangement(
    interpreted: Interpreted, chains: Chains | None, counts: Ints | None
) -> tuple[Run, Callable[[Stored], Stored]]:
    """A run with the chains' lengths and labels but no variables, and the function that makes
    those chains of any array with a value for each row. `counts` are the rows' repeats."""
    table, counter = interpreted.table, interpreted.roles.counter
    if chains is None:
        labels = np.array(interpreted.chain_numbers) if interpreted.chain_numbers else None
        return Run([], chains=labels), lambda stored: stored
    if counts is not None:
        by_chain = list(map(as_array, chains.rows))
        repeated = [Repeated(rows, counts[rows].cumsum()) for rows in by_chain]
        if not any(map(len, repeated)):
            raise InputError(f"{table.where} has no draws: every weight is 0.")
        lengths = np.array(list(map(len, repeated)))
        run = Run([], lengths, chains.labels, row_ends=[each.ends for each in repeated])
        if table.in_any_order:
            order = np.concatenate(by_chain)
            places = np.argsort(order)
            rising = [Repeated(places[each.rows], each.ends) for each in repeated]
            return run, lambda stored: take_rows(gather_rows(stored, [order]), rising)
        return run, lambda stored: take_rows(stored, repeated)
    run = Run([], np.array(list(map(len, chains.rows))), chains.labels, given=chains.given)
    if counter is not None and len(chains.rows) == 1 and not interpreted.roles.has_chains:
        first, last = (table.read(slice(row, row + 1))[0, counter] for row in (0, table.length - 1))
        run = replace(run, counted=(first, last))
    take = gather_rows if table.in_any_order else take_rows
    return run, lambda stored: take(stored, chains.rows)


def _variables(
    table: Table, places: Sequence[int], stored: Stored, splitter: Splitter | None
) -> list[Variable]:
    """The variables that the columns at `places` make. `stored` has the table's rows as chains."""
    names = [table.names[place] or f"column_{place + 1}" for place in places]
    if splitter:
        return as_variables(names, places, stored, splitter)
    return [
        Variable(
            Shape(name), stored, np.array([place]), table.kinds[place] if table.kinds else None
        )
        for name, place in zip(unique(names), places, strict=True)
    ]


def _statistics(
    table: Table, roles: Roles, stored: Stored, conventions: Conventions
) -> list[Variable]:
    """The sampler's statistics. A log density also gets the name by which it is known later."""
    places = [place for place in roles.statistics if place not in table.text]
    has_vectors = any("[" in table.names[place] for place in places)
    splitter = conventions.splitter or (bracketed if has_vectors else None)
    statistics = _variables(table, places, stored, splitter)
    for place in set(roles.places("log_density")) - table.text:
        statistics = [each for each in statistics if each.shape.name != LOG_DENSITY_NAME]
        statistics.append(Variable(Shape(LOG_DENSITY_NAME), stored, np.array([place])))
    return statistics


def _note_set_aside(table: Table, roles: Roles, messages: Messages) -> None:
    """Say which columns the posterior leaves out, other than the indices."""
    statistics = [place for place in roles.statistics if place not in table.text]
    text = sorted(table.text - set(roles.places("chain", "draw", "ignore")))
    for places, reason in ((statistics, "the group sample_stats"), (text, "text")):
        if places:
            messages.add(f"Set aside, as {reason}: {table.titles(places)}.")
