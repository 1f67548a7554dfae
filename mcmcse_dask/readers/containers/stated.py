"""`roles` and `interleaved`, for an input that is no table: an array, a Dataset or a store."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.run.alignment import with_statistics
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.order import GivenOrder
from mcmcse_dask.run.roles import LOG_DENSITY_NAME, LOG_WEIGHT, POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.tables.groups import Conventions, table_groups
from mcmcse_dask.run.tables.repeats import check_weights
from mcmcse_dask.run.tables.stated import places_of, stated_roles
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Box, Stored
from mcmcse_dask.storage.joined import side_by_side
from mcmcse_dask.storage.rows import by_walker, rows_of_walkers


def as_stated(run: Run, how: ReadOptions, where: object = "x") -> Run:
    """The run, with the roles and the walkers that the user states. `where` names its input."""
    if run.from_table or not run.variables:
        return run
    arranges_rows = {"chain", "draw", "weight"} & set(how.roles.values())
    if arranges_rows and (table := _as_table(run, str(where))):
        read = table_groups(table, Conventions(guess=False), how, run.messages.copy())[POSTERIOR]()
        kind = run.kind if len(read.variables) == 1 else "dataset"
        return replace(read, kind=kind, nested=read.nested or run.nested)
    if how.roles:
        run = _with_roles(run, how, where)
    return _with_walkers(run, how.interleaved, where) if how.interleaved else run


def with_known_roles(run: Run, how: ReadOptions, group: str) -> ReadOptions:
    """The options for a `group` other than the posterior, less the roles that are not for it."""
    labels = _labels(run) if how.roles and group not in STATISTICS_OF.values() else []
    known = {
        key: role
        for key, role in how.roles.items()
        if isinstance(key, str) and places_of(key, labels)
    }
    return replace(how, roles=known)


def _labels(run: Run) -> list[str]:
    return [label for variable in run.variables for label in variable.shape.labels()]


def _as_table(run: Run, where: str) -> Table | None:
    """The run as a table, if it is just one chain of a vector, or of some scalars; else None."""
    if run.sizes[0] > 1 or run.statistics.by_role or run.log_weights:
        return None
    first, *others = run.variables
    if not others and len(first.shape.sizes) == 1 and not first.shape.coords:
        is_whole = np.array_equal(first.columns, np.arange(first.stored.shape[2]))
        stored = first.stored if is_whole else None
    elif not any(variable.shape.sizes for variable in run.variables):
        stored = side_by_side([Box.around(each.stored, each.columns) for each in run.variables])
    else:
        stored = None
    return Table(where, _labels(run), stored, headerless=not others) if stored else None


def _with_roles(run: Run, how: ReadOptions, where: object) -> Run:
    """The run, with the variables or elements that have another role taken from its parameters."""
    labels = _labels(run)
    by_name = {variable.shape.name: variable for variable in run.variables}
    of_elements = {key: role for key, role in how.roles.items() if key not in by_name}
    for key in of_elements:
        if not places_of(key, labels):
            raise unknown("variable in roles", key, by_name, f", for {where}")
    by_place = stated_roles(labels, of_elements, where)
    pairs: list[tuple[Variable, str]] = []
    start = 0
    for variable in run.variables:
        places = range(start, start + variable.shape.width)
        start = places.stop
        role = how.roles.get(variable.shape.name, "parameter")
        if not any(place in places for place in by_place):
            pairs.append((variable, role))
            continue
        for place, column in zip(places, variable.columns, strict=True):
            element = replace(variable, shape=Shape(labels[place]), columns=column[None])
            pairs.append((element, by_place.get(place, role)))
    parameters = [variable for variable, role in pairs if role == "parameter"]
    run = replace(run, variables=parameters, kind=run.kind if len(parameters) == 1 else "dataset")
    for variable, role in pairs:
        run = _with_role(run, variable, role, where)
    return run


def _with_role(run: Run, variable: Variable, role: str, where: object) -> Run:
    """The run, with one of its former variables as its weights or as a statistic, or without it."""
    name = variable.shape.name
    if role == "chain":
        raise InputError(
            f"roles cannot make {name} the chain: only a table can have a column for that. To name "
            f"the axes of {where}, use dims=."
        )
    if role == "statistic":
        return with_statistics(run, [variable], run.statistics.max_depth)
    if role not in ("weight", "log_weight", "log_density"):
        return run
    if variable.shape.width != 1:
        raise InputError(f"roles: {name} has {variable.shape.width:,} values for each draw, not 1.")
    if role == "log_density":
        return with_statistics(run, [variable.renamed(LOG_DENSITY_NAME)], run.statistics.max_depth)
    return replace(run, log_weights=as_log_weights(variable, role, where))


def as_log_weights(variable: Variable, role: str, where: object) -> Variable:
    """A scalar whose `role` is "weight" or "log_weight", as a run's log-weights."""
    if role == "log_weight":
        return replace(variable, shape=Shape(LOG_WEIGHT))
    weights = variable.read()[..., 0]
    check_weights(weights[~np.isnan(weights)], where)  # NaN may be padding.
    with np.errstate(divide="ignore"):
        return Variable.whole(Shape(LOG_WEIGHT), Stored.in_order(np.log(weights, dtype=np.float64)))


def _with_walkers(run: Run, walkers: int, where: object) -> Run:
    """The run of one chain, as so many `walkers` whose draws take turns."""
    chains, count = run.sizes
    if walkers == 1:
        return replace(run, order_stated=True)
    if chains > 1:
        raise InputError(
            f"interleaved cannot apply: it is for the rows of one flat chain, and {where} has "
            f"{chains:,} chains. To pass several flat chains, put them in a list."
        )
    if count % walkers:
        raise InputError(
            f"interleaved={walkers:,}, but the {count:,} rows of {where} are no whole number of "
            f"steps. If it has that many walkers, drop {count % walkers:,} rows first."
        )
    return replace(
        run.with_arrays(lambda stored: by_walker(stored, walkers)),
        lengths=None,
        chains=None,
        draws=None,
        given=GivenOrder(rows=rows_of_walkers(count, walkers)),
        ensemble=True,
    )
