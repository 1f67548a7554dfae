"""What `log_weights=` means."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.readers.recognising import as_run
from mcmcse_dask.run.alignment import MismatchError, aligned
from mcmcse_dask.run.roles import LOG_WEIGHT
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable


def with_weights(run: Run, log_weights: Any, open_statistics: Callable[[], Run]) -> Run:
    """The run with the weights that `log_weights` gives or names. False removes any it has.

    A name is looked for among the run's variables, and then in the group of `open_statistics`.
    """
    if log_weights is None:
        return run
    if log_weights is False:
        return replace(run, log_weights=None)
    if not isinstance(log_weights, str):
        return replace(run, log_weights=_aligned_weights(_weights_as_run(run, log_weights), run))
    if run.log_weights and log_weights.lstrip(".") == LOG_WEIGHT:
        return run
    named = {variable.shape.name: variable for variable in run.variables}
    if log_weights in named:
        weights = _as_log_weights(named.pop(log_weights))
        return replace(run, variables=list(named.values()), log_weights=weights)
    statistics = Run([])
    with suppress(InputError):
        statistics = open_statistics()
    recorded = {variable.shape.name: variable for variable in statistics.variables}
    if log_weights not in recorded:
        raise unknown("variable in log_weights", log_weights, recorded | named)
    group = replace(statistics, variables=[recorded[log_weights]])
    return replace(run, log_weights=_aligned_weights(group, run))


def _as_log_weights(variable: Variable) -> Variable:
    """The variable as a scalar named for log-weights. It must have one value for each draw."""
    if variable.shape.width != 1:
        raise InputError(
            f"log_weights must have one value for each draw, but has {variable.shape.width:,}."
        )
    return replace(variable, shape=Shape(LOG_WEIGHT))


def _aligned_weights(weights: Run, run: Run) -> Variable:
    """The first variable of `weights`, with its chains and draws matched to those of `run`."""
    if not weights.variables or not run.variables:
        raise InputError("log_weights must be numbers, one for each draw of some parameters.")
    try:
        weights = aligned(weights, run)
        if (weights.max_lengths < run.max_lengths).any():
            raise MismatchError("some chain has fewer of them than it has draws")
    except MismatchError as error:
        raise InputError(
            f"log_weights do not match the draws: {error}. They must be chain × draw, with the "
            "labels of the draws or with none. For a table, name a column instead."
        ) from None
    return _as_log_weights(weights.variables[0])


def _weights_as_run(run: Run, values: Any) -> Run:
    """The weights of `run`, in any container, as a run with whatever labels they have."""
    chain, draw = run.axis_names
    if isinstance(values, xr.DataArray):
        for names in ((chain, draw), ("chain", "draw")):
            if names[1] in {*values.dims, *values.coords}:
                return as_run(values, dims=names if names[0] in values.dims else names[1:])
    if isinstance(values, pd.Series):
        if "draw" in {str(name).lower() for name in values.index.names}:
            return as_run(values.rename(LOG_WEIGHT))
        values = _in_row_order(values, run.given.index)
    if isinstance(values, xr.DataArray):
        values = values.data
    if not isinstance(values, list | tuple) and not hasattr(values, "chunks"):
        values = np.asanyarray(values)
    if isinstance(values, list | tuple):
        has_values = len(values) > 0
    else:
        has_values = values.ndim > 0 and values.size != 0
    if not has_values:
        raise InputError(f"log_weights must be an array or a name, not {values!r}.")
    one_chain = np.ndim(values[0]) == 0
    return as_run(values, dims=("draw",) if one_chain else ("chain", "draw"))


def _in_row_order(values: pd.Series, rows: pd.Index | None) -> pd.Series:
    """A series in the order of a data frame's `rows`, matched by their labels as pandas would."""
    index = values.index
    if rows is None or index.equals(rows) or len(index) != len(rows):
        return values
    if index.is_unique and rows.is_unique and index.isin(rows).all():
        return values.reindex(rows)
    counted = pd.RangeIndex(len(index))
    if index.equals(counted) or rows.equals(counted):  # One side has no labels to speak of.
        return values
    raise InputError("log_weights do not match the draws: the labels of their rows differ.")
