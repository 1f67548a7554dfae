"""What `log_likelihood=` means: where an input keeps the log-likelihood of each observation."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.errors import InputError, NoSuchGroupError, listing, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.recognising import opener_of
from mcmcse_dask.readers.selected import selected_from
from mcmcse_dask.run.alignment import MismatchError, aligned
from mcmcse_dask.run.log_likelihood_function import computed_log_likelihood
from mcmcse_dask.run.options import Options, ReadOptions, checks_are_wanted, var_names_of
from mcmcse_dask.run.ranges import stored_columns
from mcmcse_dask.run.roles import LOG_LIKELIHOOD, LOG_LIKELIHOOD_NAMES, POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.selection import select
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.run.weights import refuse_weights
from mcmcse_dask.storage.arrays import Box
from mcmcse_dask.storage.joined import side_by_side

OBSERVATION = "observation"
_MOST_STAND_INS = 200
_STAND_INS = (
    "No parameters are at hand, so the run is judged by the log-likelihood of its first "
    f"{_MOST_STAND_INS} observations at most."
)


def read_for_loo(x: Any, options: Options, log_likelihood: Any, observations: Any) -> Run:
    """Any input as a run that has its `log_likelihood`. The arguments are those of `loo`."""
    if "var_name" in options:
        raise InputError("ArviZ's var_name is called log_likelihood here.")
    if isinstance(x, xr.DataTree) and x.name == LOG_LIKELIHOOD and x.parent is not None:
        x = x.parent
    open_group = opener_of(x, reading_for_loo(options, log_likelihood))
    return with_log_likelihood(open_group, options, log_likelihood, observations)


def reading_for_loo(options: Options, log_likelihood: Any) -> ReadOptions:
    """What to tell a reader, so that it neither skips the log-likelihood nor guesses its role."""
    how = ReadOptions.of(options)
    names = [] if callable(log_likelihood) else _names_in(log_likelihood) or []
    return replace(how, known_parameters=how.known_parameters | set(names))


def with_log_likelihood(
    open_group: Callable[[str], Run],
    options: Options,
    log_likelihood: Any = None,
    observations: Any = None,
) -> Run:
    """The run that the options select, with its log-likelihood, from an input's groups."""
    if options.get("g") is not None:
        raise InputError("g cannot apply to loo. Pass a function as log_likelihood instead.")
    if callable(log_likelihood):
        shape = _observations(observations)
        run = selected_from(open_group, options)
        refuse_weights(run, "loo")
        return replace(run, log_likelihood=[computed_log_likelihood(run, log_likelihood, shape)])
    if observations is not None:
        raise InputError("observations cannot apply: it is for a function as log_likelihood.")
    run = _with_stored(cache(open_group), options, _names_in(log_likelihood))
    refuse_weights(run, "loo")
    return run


def _names_in(log_likelihood: Any) -> list[str] | None:
    """The names of the variables that the argument asks for, or None if it leaves that open."""
    if log_likelihood is None:
        return None
    names = log_likelihood if isinstance(log_likelihood, list | tuple) else [log_likelihood]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            "log_likelihood must be a variable's name, a list of names, or a function. To use an "
            "array of log-likelihoods, pass it as x."
        )
    return list(names)


def _observations(observations: Any) -> Shape:
    """The shape of a function's log-likelihood, from the number of observations or their labels."""
    if isinstance(observations, Integral) and int(observations) > 0 and observations is not True:
        return Shape(OBSERVATION, {OBSERVATION: int(observations)})
    if np.ndim(observations) == 1 and len(observations):
        labels = np.asarray(observations)
        return Shape(OBSERVATION, {OBSERVATION: len(labels)}, {OBSERVATION: labels})
    raise InputError(
        "A function as log_likelihood needs observations: their number, or a list of their labels. "
        f"It is {observations!r}."
    )


def _group_if_any(open_group: Callable[[str], Run], name: str) -> Run | None:
    """The group `name`; or None if the input has none, or one without draws."""
    try:
        group = open_group(name)
    except NoSuchGroupError:
        return None
    return group if group.variables else None


def _with_stored(
    open_group: Callable[[str], Run], options: Options, names: list[str] | None
) -> Run:
    """The selected run, with the stored log-likelihoods of these `names`, or the usual ones."""
    group_name = (options.get("group") or POSTERIOR).strip("/")
    if group_name not in (POSTERIOR, LOG_LIKELIHOOD):
        open_group(group_name)  # A group that the user names must be there.
    parameters = _group_if_any(open_group, group_name)
    if parameters:
        parameters = _with_elements_joined(parameters, names or LOG_LIKELIHOOD_NAMES)
    holder, names = _holder(open_group, parameters, group_name, names)
    if parameters is None or group_name == LOG_LIKELIHOOD:
        parameters = holder
    of_observations, of_parameters = _split_coords(options, holder, names, parameters)
    pointwise = select(holder, Options(var_names=names, coords=of_observations))
    options = {**options, "coords": of_parameters}
    if holder is not parameters:
        _refuse_as_parameters(options, holder, parameters)
        pointwise = _aligned(pointwise, parameters)

    # The parameters' own group may be another than the options name, if the input lacks that.
    chosen = parameters
    run = selected_from(lambda name: chosen if name == group_name else open_group(name), options)
    messages = Messages.joined([run.messages, pointwise.messages])
    variables = run.variables
    if holder is parameters:
        taken = {variable.shape.name for variable in pointwise.variables}
        variables = [variable for variable in variables if variable.shape.name not in taken]
    if not variables:
        variables = _stand_ins(pointwise.variables)
        if checks_are_wanted(options):
            messages.add(_STAND_INS)
    return replace(run, variables=variables, log_likelihood=pointwise.variables, messages=messages)


def _with_elements_joined(run: Run, names: Sequence[str]) -> Run:
    """The run, with columns such as ``log_lik[1]`` or ``log_lik.1`` joined in one variable."""
    for name in set(names) - set(_variable_names(run)):
        element = re.compile(rf"{re.escape(name)}(?:\[(.+)\]|\.([\d.]+))")
        matches = {each: element.fullmatch(each.shape.name) for each in run.variables}
        indices = {
            each: match[1] or match[2]
            for each, match in matches.items()
            if match and not each.shape.sizes
        }
        if indices:
            ticks = np.array(list(indices.values()), object)
            ticks = ticks.astype(np.int64) if all(map(str.isdecimal, ticks)) else ticks
            shape = Shape(name, {f"{name}_dim_0": len(ticks)}, {f"{name}_dim_0": ticks})
            others = [each for each in run.variables if each not in indices]
            run = replace(run, variables=[*others, _as_one(shape, list(indices))])
    return run


def _as_one(shape: Shape, scalars: list[Variable]) -> Variable:
    """The variable of this `shape` whose elements are some `scalars`."""
    first, *others = sources = stored_columns(scalars)
    if not others:
        return Variable(shape, first.stored, first.columns)
    return Variable.whole(shape, side_by_side([Box.around(s.stored, s.columns) for s in sources]))


def _holder(
    open_group: Callable[[str], Run],
    parameters: Run | None,
    group_name: str,
    names: list[str] | None,
) -> tuple[Run, list[str] | None]:
    """The group that holds the log-likelihood, and the names of its variables; None for them all.

    A group of its own comes first, then a variable beside the `parameters`, as in Stan, and then
    one among the sampler's statistics, as in ArviZ's early files.
    """
    # ArviZ keeps the warm-up's log-likelihood apart, as it does its parameters.
    own_name = f"warmup_{LOG_LIKELIHOOD}" if group_name.startswith("warmup_") else LOG_LIKELIHOOD
    own = _group_if_any(open_group, own_name)
    if own and not (names and parameters and _has_all(parameters, names) > _has_all(own, names)):
        return own, names
    if parameters is None:
        open_group(group_name)  # Its error lists the groups that there are.
        raise InputError("There are no draws, and no group log_likelihood.")
    if names:
        return parameters, names
    if name := _usual_name(parameters):
        return parameters, [name]
    statistics = _group_if_any(open_group, STATISTICS_OF.get(group_name, own_name))
    if statistics and (name := _usual_name(statistics)):
        return statistics, [name]
    if parameters.kind != "dataset" or parameters.format == "npy":
        parameters.messages.add_reading("the array itself as the log-likelihood")
        return parameters, None
    raise InputError(
        "There is no log-likelihood of each observation: no group log_likelihood, and no variable "
        "log_lik. PyMC adds one with pm.compute_log_likelihood(idata), NumPyro with "
        "az.from_numpyro(mcmc, log_likelihood=True), and Stan as a generated quantity. Or pass a "
        f"function as log_likelihood, or name it among: {listing(_variable_names(parameters))}."
    )


def _variable_names(run: Run) -> list[str]:
    return [variable.shape.name for variable in run.variables]


def _has_all(run: Run, names: Sequence[str]) -> bool:
    return set(names) <= set(_variable_names(run))


def _usual_name(run: Run) -> str | None:
    """The first of a log-likelihood's usual names that a variable has. A scalar is only a total."""
    arrays = {variable.shape.name for variable in run.variables if variable.shape.sizes}
    return next((name for name in LOG_LIKELIHOOD_NAMES if name in arrays), None)


def _split_coords(
    options: Options, holder: Run, names: list[str] | None, parameters: Run
) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """The entries of `coords` that are for the observations, and those for the parameters."""
    coords = options.get("coords") or {}
    if not coords:
        return {}, {}

    def dims_of(run: Run, selection: Options) -> set[Any]:
        return {
            dim for variable in select(run, selection).variables for dim in variable.shape.sizes
        }

    observed = dims_of(holder, Options(var_names=names))
    shared = observed & dims_of(parameters, {**options, "coords": None})
    return (
        {dim: labels for dim, labels in coords.items() if dim in observed},
        {dim: labels for dim, labels in coords.items() if dim in shared or dim not in observed},
    )


def _refuse_as_parameters(options: Options, holder: Run, parameters: Run) -> None:
    """Refuse `var_names` that name a variable of the log-likelihood, as ArviZ's `var_name` does."""
    for name in var_names_of(options) or []:
        if _has_all(holder, [name]) and not _has_all(parameters, [name]):
            hint = " in var_names, which selects parameters. Pass it as log_likelihood instead"
            raise unknown("variable", name, _variable_names(parameters), hint)


def _aligned(pointwise: Run, parameters: Run) -> Run:
    """The log-likelihood, with its chains and draws matched to those of the `parameters`."""
    try:
        return aligned(pointwise, parameters)
    except MismatchError as error:
        raise InputError(
            f"The log-likelihoods do not match the draws: {error}. To go without the parameters, "
            f'pass group="{LOG_LIKELIHOOD}".'
        ) from None


def _stand_ins(log_likelihood: Sequence[Variable]) -> list[Variable]:
    """The first few observations, as scalars that the checks can take for parameters."""
    scalars: list[Variable] = []
    for variable in log_likelihood:
        places = np.arange(min(variable.shape.width, _MOST_STAND_INS - len(scalars)))
        scalars += [
            replace(variable, shape=Shape(label), columns=variable.columns[[place]])
            for place, label in zip(places, variable.shape.labels_at(places), strict=True)
        ]
    return scalars
