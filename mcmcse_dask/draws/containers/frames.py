"""A pandas data frame as a source: a column for each parameter, perhaps one for the chain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.containers.long import long_columns, widened
from mcmcse_dask.draws.model.axes import Dims, check_rows_are_draws
from mcmcse_dask.draws.model.columns import Roles, as_variables, order_advice, table_roles, unique
from mcmcse_dask.draws.model.sampler import with_sampler
from mcmcse_dask.draws.model.source import Shape, Source, Stored, Variable, is_numeric
from mcmcse_dask.draws.model.weights import LOG_WEIGHT
from mcmcse_dask.kernels.compiled import Floats, Ints

pa = Lazy("pyarrow")


def _index_values(frame: pd.DataFrame, place: int) -> Floats:
    """Numbers, even if they are written as text, so that draw "10" follows draw "9"."""
    column = frame.iloc[:, place]
    try:
        if column.dtype.kind not in "mM":
            return np.asarray(pd.to_numeric(column).to_numpy(np.float64, na_value=np.nan))
    except (ValueError, TypeError):
        pass
    codes = pd.factorize(column, sort=True)[0]
    return np.where(codes < 0, np.nan, codes)


def _arranged(frame: pd.DataFrame, roles: Roles) -> tuple[Ints, Ints, NDArray[Any] | None]:
    """The order of the rows, and the lengths and names of the chains."""
    for place in (roles.chain, roles.counter):
        if place is not None and frame.iloc[:, place].isna().any():
            raise InputError(f"x has rows with no {frame.columns[place]}.")
    codes, chains = np.zeros(len(frame), np.int64), None
    if roles.chain is not None:
        codes, chains = pd.factorize(frame.iloc[:, roles.chain].to_numpy(), sort=True)
    counter = (
        np.arange(len(frame)) if roles.counter is None else _index_values(frame, roles.counter)
    )
    order = np.lexsort((counter, codes))
    if ((np.diff(codes[order]) == 0) & (np.diff(counter[order]) == 0)).any():
        raise InputError(
            f"x repeats a value of {frame.columns[roles.counter]} within a chain. "
            + order_advice(roles)
        )
    return order, np.bincount(codes), chains


def is_arrow_table(x: Any) -> bool:
    """Arrow's own, polars', and any other that speaks Arrow's interface."""
    table = hasattr(x, "collect_schema") or hasattr(x, "column_names") or hasattr(x, "columns")
    return table and any(hasattr(x, name) for name in ("__arrow_c_stream__", "collect"))


def from_arrow_table(x: Any, dims: Dims) -> Source:
    with reading(f"this {type(x).__name__}"):
        frame = pa.table(x if hasattr(x, "__arrow_c_stream__") else x.collect()).to_pandas()
    return from_frame(frame, dims)


def from_frame(frame: pd.DataFrame, dims: Dims, where: object = "x") -> Source:
    levels = [name for name in frame.index.names if str(name).lower() in ("chain", "draw")]
    frame = frame.reset_index(levels, allow_duplicates=True) if levels else frame
    frame = frame.infer_objects()
    if frame.empty:
        raise InputError("x is an empty data frame: there are no draws.")
    names, messages = unique([str(name) for name in frame.columns]), Messages()
    if long := long_columns(names):
        frame = widened(frame.set_axis(names, axis=1), where, messages)
        names = unique(list(frame.columns))
    roles, dtypes = table_roles(names, partial(_index_values, frame), messages), list(frame.dtypes)
    aside = [names[i] for i in sorted(roles.statistics)]
    kept = [i for i in roles.parameters(len(names)) if is_numeric(names[i], dtypes[i], aside)]
    if aside:
        messages.add(f"Set aside, as text or sampler statistics: {listing(aside)}.")
    order, lengths, chains = _arranged(frame, roles)
    check_rows_are_draws(dims, len(lengths), "a data frame")
    parameters, kept = (
        len(kept),
        kept + [i for i in sorted(roles.statistics) if dtypes[i].kind in "biuf"],
    )
    kept += [] if roles.log_weight is None else [roles.log_weight]
    padded = np.full((len(lengths), lengths.max(), len(kept)), np.nan)
    values = frame.iloc[:, kept].to_numpy(np.float64, na_value=np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = values[order]
    stored = Stored(padded, (0, 1, 2))
    # pandas' own integer types can be missing, as floats can.
    kinds = [dtype.kind if isinstance(dtype, np.dtype) else "f" for dtype in dtypes]
    variables = [
        Variable(Shape(names[i]), stored, np.array([j]), kinds[i]) for j, i in enumerate(kept)
    ]
    weights = (
        None if roles.log_weight is None else replace(variables.pop(), shape=Shape(LOG_WEIGHT))
    )
    own = variables[:parameters]
    own = as_variables([v.shape.name for v in own], range(parameters), stored) if long else own
    source = Source(own, lengths, chains, messages=messages, log_weights=weights)
    return with_sampler(source, replace(source, variables=variables[parameters:]))
