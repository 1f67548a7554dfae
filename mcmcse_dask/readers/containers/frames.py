"""A data frame as a run: a column for each parameter, and perhaps some for the chain and draw."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.long import long_columns, widened
from mcmcse_dask.readers.containers.spread import gathered
from mcmcse_dask.run.axes import check_rows_are_draws
from mcmcse_dask.run.columns import bracketed, unique
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.order import GivenOrder, counter_values, draw_numbers
from mcmcse_dask.run.roles import (
    ANESTHETIC_LABELS,
    ANESTHETIC_WEIGHTS,
    POSTERIOR,
    Roles,
    is_chain_name,
)
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.tables.chains import (
    Chains,
    are_rare,
    chain_of_each_row,
    note_resumed,
    order_advice,
)
from mcmcse_dask.run.tables.groups import Conventions, Interpreted, groups_of_chains, interpret
from mcmcse_dask.run.tables.indices import numbered
from mcmcse_dask.run.tables.spread import draw_of_each_row
from mcmcse_dask.run.tables.stated import index_places, places_of
from mcmcse_dask.run.tables.table import Table
from mcmcse_dask.run.variables import is_numeric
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


def _index_values(column: pd.Series) -> Floats:
    """A column of text or times as floats, by which to judge if it numbers chains or draws.

    Times, and text with numbers in it, become their ranks. Other text is numbered as it first
    appears.
    """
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


def _as_table(frame: pd.DataFrame, how: ReadOptions, where: object) -> Table:
    """A frame's numbers, with those that stand for any text that may label chains or draws."""
    names, dtypes = list(frame.columns), list(frame.dtypes)
    text = {i for i, name in enumerate(names) if not is_numeric(name, dtypes[i])}
    # Flags with gaps, as a merge leaves them, are objects.
    text -= {i for i in text if pd.api.types.infer_dtype(frame.iloc[:, i]) == "boolean"}
    if text:
        values = np.full(frame.shape, np.nan)
        numeric = [i for i in range(len(names)) if i not in text]
        values[:, numeric] = frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)
    else:
        values = frame.to_numpy(np.float64, na_value=np.nan)
    for place in text & index_places(names, how.roles):
        values[:, place] = _index_values(frame.iloc[:, place])
    # pandas' own integer types can be missing, as floats can.
    kinds = [dtype.kind if isinstance(dtype, np.dtype) else "f" for dtype in dtypes]
    stored = Stored(values, (None, 0, 1))
    return Table(str(where), names, stored, frozenset(text), in_any_order=True, kinds=kinds)


def _sorted_chains(frame: pd.DataFrame, table: Table, roles: Roles) -> Chains:
    """Sort a frame's rows by chain and then by draw. Missing or repeated labels are refused."""
    for place in roles.places("chain", "draw"):
        if frame.iloc[:, place].isna().any():
            raise InputError(f"{table.where} has rows with no {frame.columns[place]}.")
    labels = None
    if len(places := roles.places("chain")) == 1:
        chain_of_row, labels = pd.factorize(frame.iloc[:, places[0]].to_numpy(), sort=True)
    elif (chain_of_row := chain_of_each_row(table, roles)) is None:
        chain_of_row = np.zeros(len(frame), np.int64)
    numbers = None
    if roles.counter is not None:
        counter = frame.iloc[:, roles.counter]
        numbers = _draw_numbers(counter)
        draw_of_row = counter.to_numpy() if numbers is None else numbers
        if pd.DataFrame({"chain": chain_of_row, "draw": draw_of_row}).duplicated().any():
            raise InputError(
                f"{table.where} repeats a value of {counter.name} within a chain. "
                + order_advice(table, roles)
            )
    order = np.lexsort((np.arange(len(frame)) if numbers is None else numbers, chain_of_row))
    given = GivenOrder.of_table(order, np.bincount(chain_of_row), numbers)
    return Chains(list(given.rows or ()), labels, given)


def is_arrow_table(x: Any) -> bool:
    """Whether `x` is a table of Arrow, of polars, or of any library with Arrow's interface."""
    is_table = hasattr(x, "collect_schema") or hasattr(x, "column_names") or hasattr(x, "columns")
    return is_table and any(hasattr(x, name) for name in ("__arrow_c_stream__", "collect"))


def from_arrow_table(x: Any, how: ReadOptions) -> Run:
    """An Arrow or polars table as a run, by way of pandas. A lazy one is collected first."""
    with reading(f"this {type(x).__name__}"):
        frame = pa.table(x if hasattr(x, "__arrow_c_stream__") else x.collect()).to_pandas()
    return from_frame(frame, how)


def _with_plain_columns(frame: pd.DataFrame, how: ReadOptions) -> pd.DataFrame:
    """The frame with any index of chains, draws or weights as columns, and a name for each."""
    if type(frame) is not pd.DataFrame:  # A subclass may give its methods other meanings.
        frame = pd.DataFrame(frame)
    if ANESTHETIC_LABELS in frame.columns.names[1:]:
        frame = frame.droplevel(ANESTHETIC_LABELS, axis=1)
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    named = [name for name in frame.index.names if name is not None]
    levels = [
        name
        for name in named
        if str(name).lower() in ("draw", ANESTHETIC_WEIGHTS)
        or is_chain_name(str(name))
        or name in how.roles
    ]
    if "draw" in levels and len(levels) < len(named) == frame.index.nlevels:
        others = [name for name in named if name not in levels]
        # As from xarray, the other levels may index the variables.
        levels = named if frame.index.droplevel(others).has_duplicates else levels
    if levels:
        frame = frame.reset_index(levels, allow_duplicates=True)
    if frame.empty:
        raise InputError("x is an empty data frame: there are no draws.")
    return frame.infer_objects()


def _with_positions_moved(how: ReadOptions, added: int) -> ReadOptions:
    """The options for a frame that has had so many columns `added` on its left, from its index."""
    roles = {
        key + added if isinstance(key, Integral) and int(key) >= 0 else key: role
        for key, role in how.roles.items()
    }
    return replace(how, roles=roles)


def _states_written_again(interpreted: Interpreted) -> list[int]:
    """The rows that repeat the one before, draw number and all, as when a run was resumed."""
    table, counter = interpreted.table, interpreted.roles.counter
    if counter is None or table.text - set(interpreted.roles.by_place):  # Text may tell them apart.
        return []
    rows = np.flatnonzero(np.diff(table.column(counter)) == 0) + 1
    if not are_rare(len(rows), table.length):
        return []
    return [row for row in rows.tolist() if table.rows_are_equal(row - 1, row)]


def _long_as_wide(
    frame: pd.DataFrame, how: ReadOptions, where: object, messages: Messages
) -> tuple[pd.DataFrame, ReadOptions]:
    """A long table with a row for each draw, and the roles that are left for its new columns."""
    frame = frame.set_axis(unique(list(frame.columns)), axis=1)
    left = {}
    for key, role in how.roles.items():
        places = places_of(key, list(frame.columns))
        if places and role in ("chain", "draw"):
            frame = frame.rename(columns={frame.columns[places[0]]: role})
        elif places and role == "ignore":
            frame = frame.drop(columns=frame.columns[places])
        else:
            left[key] = role
    return widened(frame, where, messages), replace(how, roles=left)


def frame_groups(
    frame: pd.DataFrame,
    conventions: Conventions,
    how: ReadOptions,
    where: object,
    messages: Messages,
) -> Groups:
    """The groups of a pandas table. It may have a row for each draw, each index, or each value."""
    given_index: pd.Index | None = frame.index
    columns_given = frame.shape[1]
    frame = _with_plain_columns(frame, how)
    how = _with_positions_moved(how, frame.shape[1] - columns_given)
    if long_columns(list(frame.columns)):
        frame, how = _long_as_wide(frame, how, where, messages)
        given_index = None
    notes = Messages()
    interpreted = interpret(_as_table(frame, how, where), conventions, how, notes)
    if repeated := _states_written_again(interpreted):
        note_resumed(interpreted.table, interpreted.roles, len(repeated), len(repeated), messages)
        kept = np.delete(np.arange(len(frame)), repeated)
        frame, notes = frame.iloc[kept], Messages()
        given_index = None if given_index is None else given_index[kept]
        interpreted = interpret(_as_table(frame, how, where), conventions, how, notes)
    draws = draw_of_each_row(interpreted.table, interpreted.roles)
    wide = None if draws is None else gathered(frame, interpreted.table, interpreted.roles, draws)
    if wide is not None:
        frame, given_index, notes = wide, None, Messages()
        left = {key: role for key, role in how.roles.items() if places_of(str(key), list(wide))}
        how = replace(how, roles=left)
        interpreted = interpret(_as_table(frame, how, where), conventions, how, notes)
    messages.extend(notes)
    chains = None
    if not interpreted.chain_numbers:
        chains = _sorted_chains(frame, interpreted.table, interpreted.roles)
        given = replace(chains.given, index=given_index)
        if given_index is None and given.draws is not None:
            given = GivenOrder(numbers=given.numbers)  # The draws have no order but their labels'.
        chains = replace(chains, given=given)
    if given_index is None:
        conventions = replace(conventions, splitter=bracketed)
    return groups_of_chains(interpreted, chains, conventions, how, messages)


def from_frame(frame: pd.DataFrame, how: ReadOptions) -> Run:
    """A pandas table as a run."""
    is_anesthetic = ANESTHETIC_WEIGHTS in frame.index.names and not how.roles
    if is_anesthetic:
        how = replace(how, roles={ANESTHETIC_WEIGHTS: "weight"})
    run = frame_groups(frame, Conventions(splitter=None), how, "x", Messages())[POSTERIOR]()
    check_rows_are_draws(how.dims, len(run.max_lengths) if run.variables else 1, "a data frame")
    return run
