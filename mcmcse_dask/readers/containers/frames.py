"""A data frame as a run: a column for each parameter, and perhaps some for the chain and draw."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.long import long_columns, widened
from mcmcse_dask.run.alignment import with_statistics
from mcmcse_dask.run.axes import Dims, check_rows_are_draws
from mcmcse_dask.run.columns import as_variables, unique
from mcmcse_dask.run.indices import numbered
from mcmcse_dask.run.order import GivenOrder, counter_values, draw_numbers
from mcmcse_dask.run.roles import LOG_WEIGHT, Roles, order_advice, table_roles
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable, is_numeric
from mcmcse_dask.storage.arrays import Stored

pa = Lazy("pyarrow")


def _numbers(column: pd.Series) -> NDArray[Any] | None:
    """A column's numbers, even if they are written as text; or its times; or else None."""
    if column.dtype.kind in "mM":
        return np.asarray(column.values)
    try:
        return np.asarray(pd.to_numeric(column).to_numpy(np.float64, na_value=np.nan))
    except (ValueError, TypeError):
        return None


def _index_values(frame: pd.DataFrame, place: int) -> Floats:
    """Column `place` as floats, from which `table_roles` judges if it numbers chains or draws.

    Times, and text with numbers in it, become their ranks. Other text is numbered as it first
    appears.
    """
    column = frame.iloc[:, place]
    numbers = _numbers(column)
    if numbers is not None and numbers.dtype.kind == "f":
        return numbers
    if numbers is None:
        numbers = counter_values(column.to_numpy())
    if np.isnan(numbers).all():
        return numbered(column)
    return np.where(np.isnan(numbers), np.nan, np.unique(numbers, return_inverse=True)[1])


def _draw_numbers(column: pd.Series) -> NDArray[Any] | None:
    """The values by which to sort a column of draws' labels; None if they imply no order."""
    numbers = _numbers(column)
    if numbers is None:
        numbers = draw_numbers(column.to_numpy(object))
    if numbers is None and isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return np.asarray(column.cat.codes)
    return numbers


@dataclass(frozen=True)
class _Arrangement:
    """The `order` of a table's rows, by chain and then by draw, and the chains that they make."""

    order: Ints
    lengths: Ints
    chains: NDArray[Any] | None
    numbers: NDArray[Any] | None  # of the draws, row by row


def _arrangement(frame: pd.DataFrame, roles: Roles) -> _Arrangement:
    """Sort a frame's rows by chain and then by draw. Missing or repeated labels are refused."""
    for place in (roles.chain, roles.counter):
        if place is not None and frame.iloc[:, place].isna().any():
            raise InputError(f"x has rows with no {frame.columns[place]}.")
    chain_of_row = np.zeros(len(frame), np.int64)
    chains = None
    if roles.chain is not None:
        chain_of_row, chains = pd.factorize(frame.iloc[:, roles.chain].to_numpy(), sort=True)
    numbers = None
    if roles.counter is not None:
        counter = frame.iloc[:, roles.counter]
        numbers = _draw_numbers(counter)
        draw_of_row = counter.to_numpy() if numbers is None else numbers
        if pd.DataFrame({"chain": chain_of_row, "draw": draw_of_row}).duplicated().any():
            raise InputError(
                f"x repeats a value of {frame.columns[roles.counter]} within a chain. "
                + order_advice(roles)
            )
    order = np.lexsort((np.arange(len(frame)) if numbers is None else numbers, chain_of_row))
    return _Arrangement(order, np.bincount(chain_of_row), chains, numbers)


def _variables(
    frame: pd.DataFrame, places: list[int], arrangement: _Arrangement
) -> dict[int, Variable]:
    """A scalar variable for each of the frame's columns at `places`, keyed by its place.

    They share one (chain, draw, column) array, padded with NaN.
    """
    lengths = arrangement.lengths
    padded = np.full((len(lengths), lengths.max(), len(places)), np.nan)
    values = frame.iloc[:, places].to_numpy(np.float64, na_value=np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = values[arrangement.order]
    stored = Stored.in_order(padded)
    variables = {}
    names, dtypes = list(frame.columns), list(frame.dtypes)
    for column, place in enumerate(places):
        # pandas' own integer types can be missing, as floats can.
        kind = dtypes[place].kind if isinstance(dtypes[place], np.dtype) else "f"
        variables[place] = Variable(Shape(names[place]), stored, np.array([column]), kind)
    return variables


def is_arrow_table(x: Any) -> bool:
    """Whether `x` is a table of Arrow, of polars, or of any library with Arrow's interface."""
    is_table = hasattr(x, "collect_schema") or hasattr(x, "column_names") or hasattr(x, "columns")
    return is_table and any(hasattr(x, name) for name in ("__arrow_c_stream__", "collect"))


def from_arrow_table(x: Any, dims: Dims) -> Run:
    """An Arrow or polars table as a run, by way of pandas. A lazy one is collected first."""
    with reading(f"this {type(x).__name__}"):
        frame = pa.table(x if hasattr(x, "__arrow_c_stream__") else x.collect()).to_pandas()
    return from_frame(frame, dims)


def _with_plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with any index of chains or draws as columns, and a name of its own for each."""
    levels = [name for name in frame.index.names if str(name).lower() in ("chain", "draw")]
    if levels:
        frame = frame.reset_index(levels, allow_duplicates=True)
    if frame.empty:
        raise InputError("x is an empty data frame: there are no draws.")
    return frame.infer_objects().set_axis(unique([str(name) for name in frame.columns]), axis=1)


def from_frame(frame: pd.DataFrame, dims: Dims, where: object = "x") -> Run:
    """A pandas table as a run. It may have a row for each draw, or for each value.

    `where` names the table in an error.
    """
    given_index = frame.index
    messages = Messages()
    frame = _with_plain_columns(frame)
    is_long = long_columns(list(frame.columns)) is not None
    if is_long:
        frame = _with_plain_columns(widened(frame, where, messages))
    names, dtypes = list(frame.columns), list(frame.dtypes)
    roles = table_roles(names, partial(_index_values, frame), messages)
    text = [i for i in roles.parameters(len(names)) if not is_numeric(names[i], dtypes[i])]
    if set_aside := [names[i] for i in (*sorted(roles.statistics), *text)]:
        messages.add(f"Set aside, as text or sampler statistics: {listing(set_aside)}.")
    arrangement = _arrangement(frame, roles)
    check_rows_are_draws(dims, len(arrangement.lengths), "a data frame")

    parameters = sorted(set(roles.parameters(len(names))) - set(text))
    statistics = [i for i in sorted(roles.statistics) if dtypes[i].kind in "biuf"]
    weights = [] if roles.log_weight is None else [roles.log_weight]
    by_place = _variables(frame, parameters + statistics + weights, arrangement)
    variables = [by_place[place] for place in parameters]
    if is_long and variables:
        labels = [names[place] for place in parameters]
        variables = as_variables(labels, range(len(labels)), variables[0].stored)
    given = GivenOrder.of_table(arrangement.order, arrangement.lengths, arrangement.numbers)
    if not is_long:
        given = replace(given, index=given_index)
    elif given.draws is not None:  # Shuffled values give the draws no order but their labels'.
        given = GivenOrder(numbers=given.numbers)
    run = Run(
        variables,
        arrangement.lengths,
        arrangement.chains,
        messages=messages,
        log_weights=by_place[weights[0]].renamed(LOG_WEIGHT) if weights else None,
        given=given,
    )
    return with_statistics(run, [by_place[place] for place in statistics])
