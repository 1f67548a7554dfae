"""The arrays of a file that has no layout of its own, such as ``.npz`` or plain HDF5, as a run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.readers.containers.nests import from_nest
from mcmcse_dask.readers.containers.stated import as_log_weights
from mcmcse_dask.run.alignment import with_statistics
from mcmcse_dask.run.axes import FEW_DRAWS, Dims, listed, named, sample_axes
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import (
    DRAWS_ARRAYS,
    NAMES_ARRAYS,
    POSTERIOR,
    STATISTICS_OF,
    is_counter_name,
    is_statistic,
    role_beside_draws,
    role_by_weight_name,
    role_option,
)
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.tables.groups import Conventions, table_groups
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.run.tables.weight_columns import (
    in_likelihood_order,
    warn_of_weights,
    weights_taken,
)
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.storage.arrays import Box
from mcmcse_dask.storage.joined import OneDraw, side_by_side
from mcmcse_dask.storage.lazy_arrays import stored_of

# Arrays by name. Each has a shape and a dtype, and answers to slices.
Arrays = Mapping[str, Any]
_COULD_BE_DRAWS = 100  # values, from which to pass an array over is worth a warning


def numeric_among(arrays: Arrays) -> dict[str, Any]:
    """The arrays that hold some real numbers."""
    return {
        name: array
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and prod(array.shape)
    }


def with_draw_axis(arrays: Arrays, dims: Dims) -> tuple[dict[str, Any], Dims]:
    """The arrays of a single draw, with an axis for it; and `dims`, with a name for that."""
    return {name: OneDraw(array) for name, array in arrays.items()}, ["draw", *listed(dims)]


def column_table(columns: Arrays, where: object) -> Table:
    """A table of some vectors of one length, which are not read."""
    boxes = [Box(stored_of(column, (None, 0), {}), (), None) for column in columns.values()]
    return Table(str(where), list(columns), side_by_side(boxes))


def array_groups(arrays: Arrays, how: ReadOptions, where: object, messages: Messages) -> Groups:
    """The groups that some arrays make: as one array of draws, as variables, or as columns."""
    numeric, dims = numeric_among(arrays), how.dims
    if how.single_draws:
        numeric, dims = with_draw_axis(numeric, dims)
    numeric = {name: array for name, array in numeric.items() if array.shape}
    if not numeric:
        raise InputError(f"{where} has no array of numbers, so it holds no draws.")
    generic = [name for name in DRAWS_ARRAYS if name in numeric and len(numeric[name].shape) > 1]
    asked_for = [name for name in numeric if name in how.known_parameters]
    largest = max(asked_for or numeric, key=lambda name: prod(numeric[name].shape))
    main = generic[0] if generic else largest
    axes = dims or _likely_axes(numeric[main].shape, is_bare=bool(generic))
    grid = _grid(main, numeric[main], axes)
    kept = {name: array for name, array in numeric.items() if _grid(name, array, axes) == grid}
    if (
        not generic
        and "chain" not in named(axes)
        and all(len(each.shape) == 1 for each in kept.values())
    ):
        _note_skipped(arrays, kept, messages)
        return table_groups(column_table(kept, where), Conventions(), how, messages)
    if generic:
        run = _from_main_array(main, kept, arrays, dims, axes)
    else:
        is_in_doubt = dims is None and len(grid) == 2 and grid[0] > grid[1]
        run = from_nest(kept, None if is_in_doubt else axes)
    _note_skipped(arrays, kept, messages)
    run.messages.extend(messages)
    return _with_roles_by_name(run, bool(generic), how, where)


def _likely_axes(shape: tuple[int, ...], is_bare: bool) -> list[str]:
    """What the first axes of a file's largest array are. A bare matrix is (draw, parameter)."""
    few_chains = len(shape) == 2 and not is_bare and shape[0] <= min(FEW_DRAWS, shape[1])
    return ["chain", "draw"] if len(shape) > 2 or few_chains else ["draw"]


def _grid(name: str, array: Any, axes: Dims) -> tuple[int, ...]:
    """The lengths of an array's axes of chains and draws; () if it has too few axes."""
    try:
        roles = sample_axes(listed(axes), len(array.shape), name)
    except InputError:
        return ()
    return tuple(size for size, role in zip(array.shape, roles, strict=True) if role)


def _from_main_array(main: str, kept: Arrays, arrays: Arrays, dims: Dims, axes: Dims) -> Run:
    """The run of the array of all the parameters, named if it can be, and of the `kept` others."""
    run = from_array(kept[main], dims)
    variables = run.variables
    for key in NAMES_ARRAYS:
        names = arrays.get(key)
        if (
            names is not None
            and names.dtype.kind in "USO"
            and names.shape == variables[0].stored.shape[2:3]
        ):
            texts = [_as_text(name) for name in np.asarray(names[(slice(None),)])]
            if len(texts) == variables[0].shape.width:
                variables = as_variables(texts, range(len(texts)), variables[0].stored)
                break
    others = {name: array for name, array in kept.items() if name != main}
    if others:
        variables = variables + from_nest(others, axes).variables
    return replace(run, variables=variables, kind="dataset")


def _as_text(name: Any) -> str:
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _note_skipped(arrays: Arrays, kept: Arrays, messages: Messages) -> None:
    """Name the arrays that are left out, with a warning if one is large enough to hold draws."""
    skipped = [name for name in arrays if name not in kept and name not in NAMES_ARRAYS]
    if skipped:
        sizes = (
            prod(array.shape) for name, array in numeric_among(arrays).items() if name in skipped
        )
        message = f"Skipped, as they have no number for each draw of {listing(kept, 2)}: "
        message += f"{listing(skipped)}."
        if max(sizes, default=0) >= _COULD_BE_DRAWS:
            messages.add(f"{message} If those are the draws, name them in var_names.", InputWarning)
        else:
            messages.add(message)


def _with_roles_by_name(run: Run, has_main_array: bool, how: ReadOptions, where: object) -> Groups:
    """The groups of a run, some of whose scalars may be named as its statistics or its weights."""
    has_statistics = any(is_statistic(variable.shape.name) for variable in run.variables)
    by_role: dict[str, list[Variable]] = {"parameter": [], "statistic": []}
    for variable in run.variables:
        name, role = variable.shape.name, "parameter"
        is_known = name in how.roles or name in how.known_parameters
        if variable.shape.width == 1 and not is_known and len(run.variables) > 1:
            role = role_beside_draws(name, has_main_array, has_statistics)
            if role == "parameter" and is_counter_name(name) and _counts_up(variable):
                role = "ignore"
                run.messages.add_reading(f"{name} as an index")
            if role == "parameter" and (of_weights := role_by_weight_name(name)):
                warn_of_weights(where, name, of_weights, partial(role_option, name), run.messages)
        by_role.setdefault(role, []).append(variable)
    statistics = by_role["statistic"]
    posterior = with_statistics(replace(run, variables=by_role["parameter"]), statistics)
    for role in ("weight", "log_weight"):
        for weights in by_role.get(role, ()):
            if posterior.log_weights is None:
                name = weights.shape.name
                posterior.messages.add_reading(
                    weights_taken(name, role, role_option(name, "parameter"))
                )
                posterior = replace(posterior, log_weights=as_log_weights(weights, role, where))
    if posterior.log_weights and run.sizes[0] == 1:
        posterior = replace(posterior, nested=any(map(_is_in_order, statistics)))
    if not statistics:
        return {POSTERIOR: lambda: posterior}
    aside = listing([variable.shape.name for variable in statistics])
    posterior.messages.add(f"Set aside, as the group sample_stats: {aside}.")
    return {
        POSTERIOR: lambda: posterior,
        STATISTICS_OF[POSTERIOR]: lambda: Run(statistics),
    }


def _values_of(scalar: Variable) -> Floats:
    """The (chain, draw) values of a variable that has one for each draw."""
    return scalar.read()[..., 0].astype(np.float64)


def _counts_up(scalar: Variable) -> bool:
    steps = np.diff(_values_of(scalar))
    return steps.size > 1 and bool((steps > 0).all())


def _is_in_order(statistic: Variable) -> bool:
    """Whether a statistic of one chain moves one way only, as nested sampling's likelihood does."""
    return in_likelihood_order(_values_of(statistic).ravel())
