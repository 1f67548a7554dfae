"""What `log_weights=` means."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.draws.model.source import Shape, Source, Variable
from mcmcse_dask.draws.model.view import Ranges, slabs_of
from mcmcse_dask.draws.model.weights import LOG_WEIGHT, Weights
from mcmcse_dask.draws.recognising import as_source


def with_weights(source: Source, given: Any, statistics: Callable[[], Source]) -> Source:
    """The source with those weights. A name may also be that of one of its `statistics`."""
    if given is None:
        return source
    if given is False:
        return replace(source, log_weights=None)
    if not isinstance(given, str):
        return replace(source, log_weights=_from_values(source, given))
    if source.log_weights and given.lstrip(".") == LOG_WEIGHT:
        return source
    named = {variable.shape.name: variable for variable in source.variables}
    if given not in named:
        with suppress(InputError):
            named = {variable.shape.name: variable for variable in statistics().variables} | named
    if given not in named:
        raise unknown("variable in log_weights", given, named)
    found = named[given]
    if found.shape.width != 1 or found.stored.shape[:2] != source.sizes:
        raise InputError(f"log_weights={given!r} must have one value for each draw.")
    others = [variable for variable in source.variables if variable is not found]
    return replace(source, variables=others, log_weights=replace(found, shape=Shape(LOG_WEIGHT)))


def _from_values(source: Source, given: Any) -> Variable:
    if isinstance(given, xr.DataArray) and source.axis_names[1] in {*given.dims, *given.coords}:
        found = as_source(given, dims=source.axis_names[source.sizes[0] == 1 :])
    elif source.reordered:
        raise InputError(
            "The draws are out of order, so log_weights needs their labels, or a name."
        )
    else:
        values = (
            given
            if isinstance(given, list | tuple) or hasattr(given, "chunks")
            else np.asarray(given)
        )
        if not (len(values) if isinstance(values, list | tuple) else values.ndim and values.size):
            raise InputError(f"log_weights must be an array or a name, not {given!r}.")
        one_chain = np.ndim(values[0]) == 0
        found = as_source(values, dims=("draw",) if one_chain else ("chain", "draw"))
    variable = found.variables[0]
    if variable.shape.width != 1 or found.sizes != source.sizes or (found.room < source.room).any():
        raise InputError(
            "log_weights must be chain × draw, which is {:,} × {:,} here, not {:,} × {:,}. For "
            "a table, name a column instead.".format(*source.sizes, *found.sizes)
        )
    return replace(variable, shape=Shape(LOG_WEIGHT))


def read_weights(variable: Variable, ranges: Ranges) -> Weights:
    own = replace(ranges, slabs=slabs_of([variable]))
    return Weights.of([np.vstack(list(own.rows(place)))[:, 0] for place in range(len(own.lengths))])


def refuse_weights(source: Source, what: str = "This function") -> None:
    if source.log_weights is not None:
        raise InputError(
            f"{what} cannot take importance weights. Use mcse, mcse_multi, mcse_q, mcse_sd, ess, "
            "summary or diagnose; or pass log_weights=False to look at the chains as they were "
            "drawn."
        )
