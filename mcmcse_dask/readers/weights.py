"""What `log_weights=` means."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.readers.recognising import as_run
from mcmcse_dask.run.alignment import MismatchError, aligned
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.order import is_default_index, is_permutation, only_counts
from mcmcse_dask.run.roles import CHAIN_NAMES, COUNTER_NAMES, LOG_WEIGHT, POSTERIOR
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable


class NoSuchWeightsError(InputError):
    """A run has no variable of the name that `log_weights` gives."""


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
        raise NoSuchWeightsError(
            str(unknown("variable in log_weights", log_weights, recorded | named))
        )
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
    values = _as_one_variable(values)
    values = _by_rows_alone(values, run)
    if isinstance(values, xr.DataArray):
        dims = _chain_and_draw(values, run)
        if dims is not None:
            return as_run(values, POSTERIOR, ReadOptions(dims))
        values = values.to_series() if values.ndim == 1 and values.indexes else values.data
    if isinstance(values, pd.Series):
        if _is_indexed_by_draw(values):
            return as_run(
                values.rename("logs").reset_index(),
                POSTERIOR,
                ReadOptions(roles={"logs": "parameter"}),
            )
        _check_index_is_no_draws(values, run)
        values = _in_row_order(values, run.given.index)
    if isinstance(values, list | tuple):
        values = [_as_one_variable(item) if _is_one_column(item) else item for item in values]
        for item in values:
            if isinstance(item, pd.Series) and not _is_indexed_by_draw(item):
                _check_index_is_no_draws(item, run)
        values = _each_in_row_order(values, run.given.index)
        has_values = len(values) > 0
    else:
        values = values if hasattr(values, "chunks") else np.asanyarray(values)
        has_values = values.ndim > 0 and values.size != 0
    if not has_values:
        raise InputError(f"log_weights must be an array or a name, not {values!r}.")
    one_chain = np.ndim(values[0]) == 0
    return as_run(values, POSTERIOR, ReadOptions(("draw",) if one_chain else ("chain", "draw")))


def _is_one_column(values: Any) -> bool:
    """Whether `values` are a data frame with a single column."""
    return isinstance(values, pd.DataFrame) and values.shape[1] == 1


def _as_one_variable(values: Any) -> Any:
    """A Dataset's or a data frame's one variable. A wider frame is a labelled chain × draw."""
    if isinstance(values, xr.Dataset):
        if len(values.data_vars) != 1:
            raise InputError(f"log_weights has {len(values.data_vars)} variables. Pass one.")
        [variable] = values.data_vars.values()
        return variable
    if _is_one_column(values):
        return values.iloc[:, 0]
    if not isinstance(values, pd.DataFrame):
        return values
    axes = {"chain": values.index, "draw": values.columns}
    labels = {dim: index.to_numpy() for dim, index in axes.items() if not is_default_index(index)}
    return xr.DataArray(values.to_numpy(), labels, list(axes))


def _chain_and_draw(values: xr.DataArray, run: Run) -> Dims:
    """The dimensions of some weights that are the chain and the draw; None if they are rows."""
    for chain, draw in (run.axis_names, ("chain", "draw")):
        if draw in {*values.dims, *values.coords}:
            return (chain, draw) if chain in values.dims else (draw,)
    if values.ndim == 2:  # Their names are their own, but their labels still count.
        first, second = values.dims
        return (second, first) if second in ("chain", run.axis_names[0]) else (first, second)
    return values.dims if values.ndim == 1 and run.draws is not None else None


def _is_indexed_by_draw(values: pd.Series) -> bool:
    """Whether the index of a series numbers draws, perhaps within chains, as a table's would."""
    names = {str(name).lower() for name in values.index.names}
    return bool(names & set(COUNTER_NAMES)) and names <= {*COUNTER_NAMES, *CHAIN_NAMES}


def _by_rows_alone(values: Any, run: Run) -> Any:
    """Weights in the order of a table's rows, if they have the labels of those; else as they are.

    This is for a table that does not number its draws, so that its index is all there is to match.
    """
    rows = run.given.index
    if rows is None or run.numbers_by_chain is not None:
        return values
    is_labelled_vector = isinstance(values, xr.DataArray) and values.ndim == 1 and values.indexes
    series = values.to_series() if is_labelled_vector else values
    if isinstance(series, pd.Series) and is_permutation(series.index, rows):
        return series.reindex(rows).to_numpy()
    return values


def _check_index_is_no_draws(values: pd.Series, run: Run) -> None:
    """Refuse a series whose index may or may not label the run's draws, if that would matter."""
    if run.draws is None or len(values) != len(run.draws):
        return
    as_given = pd.Index(run.draws)
    if run.given.draws is not None:
        as_given = as_given[np.argsort(run.given.draws[0])]
    if not values.index.equals(as_given) and is_permutation(values.index, as_given):
        raise InputError(
            "The index of log_weights could be the labels of the draws, in another order. If it "
            'is, name it with .rename_axis("draw"); if not, pass the values alone.'
        )


def _in_row_order(values: pd.Series, rows: pd.Index | None) -> pd.Series:
    """A series in the order of a data frame's `rows`, matched by their labels as pandas would."""
    index = values.index
    if rows is None or index.equals(rows) or len(index) != len(rows):
        return values
    if is_permutation(index, rows):
        return values.reindex(rows)
    if only_counts(index) or only_counts(rows):
        return values
    raise InputError("log_weights do not match the draws: the labels of their rows differ.")


def _each_in_row_order(items: Sequence[Any], rows: pd.Index | None) -> Sequence[Any]:
    """The series of several tables, whose `rows` are end to end, each in its table's order."""
    if rows is None or not all(isinstance(item, pd.Series) for item in items):
        return items
    if sum(map(len, items)) != len(rows) or any(map(_is_indexed_by_draw, items)):
        return items
    ordered, start = [], 0
    for item in items:
        ordered.append(_in_row_order(item, rows[start : start + len(item)]))
        start += len(item)
    return ordered
