"""From a row for each value, as tidybayes and ggmcmc give, to a row for each draw."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import CHAIN_NAMES, COUNTER_NAMES, is_chain_name, is_counter_name

# What the columns of names and of values may be called.
_PAIRS = ((".variable", ".value"), ("variable", "value"), ("parameter", "value"))


def long_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of a long table's columns of names and of values; None for any other table."""
    lower = [name.lower() for name in names]
    for name, value in _PAIRS:
        if name in lower and value in lower:
            return lower.index(name), lower.index(value)
    return None


def index_text(value: object) -> str:
    """An index as it is written between brackets, where 2.0 is 2."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _telling_indices(name: object, keys: pd.DataFrame) -> list[str]:
    """The index columns that belong in the labels of the variable `name`, in the table's order.

    `keys` has a row for each of its elements, with the name first and then the indices. A column
    is kept if it has no gaps and tells more elements apart. Numbers are tried before text, and the
    first column of numbers is kept regardless, unless the name has brackets already.
    """
    numbers_first = sorted(keys.columns[1:], key=lambda c: keys[c].dtype.kind not in "iuf")
    kept: list[str] = []
    for column in numbers_first:
        if not keys[column].notna().all():
            continue
        distinct_so_far = len(keys[kept].drop_duplicates()) if kept else 1
        is_first_number = keys[column].dtype.kind in "iuf" and not kept and "[" not in str(name)
        if is_first_number or len(keys[[*kept, column]].drop_duplicates()) > distinct_so_far:
            kept.append(column)
    return [column for column in keys.columns if column in kept]


def _labels(keys: pd.DataFrame) -> list[str]:
    """A label such as ``theta[2,a]`` for each row of `keys`, which has a name and its indices."""
    labels = pd.Series("", keys.index, object)
    for name, rows in keys.groupby(keys.columns[0], observed=True):
        indices = _telling_indices(name, rows)
        texts = (",".join(map(index_text, row)) for row in rows[indices].astype(object).to_numpy())
        labels[rows.index] = [f"{name}[{text}]" if indices else str(name) for text in texts]
    return list(labels)


def _column_called(
    frame: pd.DataFrame, usual_names: Sequence[str], is_like: Callable[[str], object]
) -> list[str]:
    """A list of the first column with some value and one of these names, in any case; or else of
    the first whose name `is_like` them. The list is empty if there is none."""
    filled = [column for column in frame.columns if frame[column].notna().any()]
    by_lower_name = {column.lower(): column for column in filled}
    usual = [by_lower_name[name] for name in usual_names if name in by_lower_name]
    return [*usual, *filter(is_like, filled)][:1]


def _index_columns(
    frame: pd.DataFrame, taken: Sequence[str], rows_per_draw: int, messages: Messages
) -> list[str]:
    """The columns that may index a variable's elements, other than the `taken` name and value.

    An index has no more distinct values than a draw has rows. A message names the other columns.
    """
    candidates = [
        column
        for column in frame.columns
        if column not in taken and column.lower() not in CHAIN_NAMES + COUNTER_NAMES
    ]
    indices = [column for column in candidates if frame[column].nunique() <= rows_per_draw]
    set_aside = [
        column
        for column in candidates
        if column not in indices and column and not column.startswith("Unnamed")
    ]
    if set_aside:
        messages.add(f"Set aside, as neither the value nor an index: {listing(set_aside)}.")
    return indices


def _first_row_of_each(frame: pd.DataFrame, group_of_row: Ints) -> pd.DataFrame:
    """The first row of each group, in the order of the groups' numbers."""
    firsts = np.unique(group_of_row, return_index=True)[1]
    return frame.iloc[firsts].reset_index(drop=True)


def widened(frame: pd.DataFrame, where: object, messages: Messages) -> pd.DataFrame:
    """A long table turned into one with a row for each draw, and a column for each parameter.

    The columns of the chain and the draw come first. `where` names the table in an error.
    """
    names = list(frame.columns)
    name, value = (names[place] for place in long_columns(names) or ())
    chain = _column_called(frame, CHAIN_NAMES, is_chain_name)
    draw = _column_called(frame, COUNTER_NAMES, is_counter_name)
    if not draw or frame[[name, *chain, *draw]].isna().any(axis=None):
        raise InputError(f"{where} has a row for each value, so each row needs a name and a draw.")
    if frame[value].dtype.kind not in "biuf":
        raise InputError(f"{where}: the column {value} must hold numbers.")
    draw_of_row = frame.groupby(chain + draw, sort=False, observed=True).ngroup().to_numpy()
    rows_per_draw = int(np.bincount(draw_of_row).max())
    indices = _index_columns(frame, (name, value, *chain, *draw), rows_per_draw, messages)
    keys = frame[[name, *indices]]
    parameter_of_row = (
        keys.groupby([name, *indices], sort=False, dropna=False, observed=True).ngroup().to_numpy()
    )
    draws, parameters = draw_of_row.max() + 1, parameter_of_row.max() + 1
    if (
        len(frame) != draws * parameters
        or np.bincount(draw_of_row * parameters + parameter_of_row).max() > 1
    ):
        raise InputError(
            f"{where} has {len(frame):,} rows, but should have one for each of {parameters:,} "
            f"parameters at each of {draws:,} draws."
        )
    values = np.empty((draws, parameters))
    values[draw_of_row, parameter_of_row] = frame[value].to_numpy(np.float64, na_value=np.nan)
    labels = _labels(_first_row_of_each(keys, parameter_of_row))
    chain_and_draw = _first_row_of_each(frame[chain + draw], draw_of_row)
    return pd.concat([chain_and_draw, pd.DataFrame(values, columns=labels)], axis=1)
