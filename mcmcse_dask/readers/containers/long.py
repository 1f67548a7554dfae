"""From a row for each value, as tidybayes and ggmcmc give, to a row for each draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.roles import CHAIN_NAMES, COUNTER_NAMES

_PAIRS = ((".variable", ".value"), ("variable", "value"), ("parameter", "value"))


def long_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The places of the name and of the value, if this is a long table."""
    lower = [name.lower() for name in names]
    pairs = (pair for pair in _PAIRS if set(pair) <= set(lower))
    return next(((lower.index(name), lower.index(value)) for name, value in pairs), None)


def _tick(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _labels(keys: pd.DataFrame) -> list[str]:
    """From the distinct rows of a name and its indices. Text that tells none apart is dropped."""
    labels = pd.Series("", keys.index, object)
    for name, rows in keys.groupby(keys.columns[0], observed=True):
        used: list[str] = []
        for column in sorted(keys.columns[1:], key=lambda c: keys[c].dtype.kind not in "iuf"):
            before = len(rows[used].drop_duplicates()) if used else 1
            number = rows[column].dtype.kind in "iuf" and not used and "[" not in str(name)
            if rows[column].notna().all() and (
                number or len(rows[[*used, column]].drop_duplicates()) > before
            ):
                used.append(column)
        used = [column for column in keys.columns if column in used]
        ticks = (",".join(map(_tick, row)) for row in rows[used].astype(object).to_numpy())
        labels[rows.index] = [f"{name}[{tick}]" if used else str(name) for tick in ticks]
    return list(labels)


def widened(frame: pd.DataFrame, where: object, messages: Messages) -> pd.DataFrame:
    names = list(frame.columns)
    name, value = (names[place] for place in long_columns(names) or ())
    lower = {n.lower(): n for n in names if frame[n].notna().any()}
    chain, draw = (
        [lower[n] for n in known if n in lower][:1] for known in (CHAIN_NAMES, COUNTER_NAMES)
    )
    if not draw or frame[[name, *chain, *draw]].isna().any(axis=None):
        raise InputError(f"{where} has a row for each value, so each row needs a name and a draw.")
    if frame[value].dtype.kind not in "biuf":
        raise InputError(f"{where}: the column {value} must hold numbers.")
    rows = frame.groupby(chain + draw, sort=False, observed=True).ngroup().to_numpy()
    others = [
        n for n in names if n not in (name, value) and n.lower() not in CHAIN_NAMES + COUNTER_NAMES
    ]
    # An index of a variable has no more values than one draw has rows.
    indices = [n for n in others if frame[n].nunique() <= np.bincount(rows).max()]
    if aside := [n for n in others if n not in indices and n and not n.startswith("Unnamed")]:
        messages.add(f"Set aside, as neither the value nor an index: {listing(aside)}.")
    keys = frame[[name, *indices]]
    columns = (
        keys.groupby([name, *indices], sort=False, dropna=False, observed=True).ngroup().to_numpy()
    )
    shape = (rows.max() + 1, columns.max() + 1)
    if len(frame) != shape[0] * shape[1] or np.bincount(rows * shape[1] + columns).max() > 1:
        raise InputError(
            f"{where} has {len(frame):,} rows, but should have one for each of {shape[1]:,} "
            f"parameters at each of {shape[0]:,} draws."
        )
    values = np.empty(shape)
    values[rows, columns] = frame[value].to_numpy(np.float64, na_value=np.nan)
    labels = _labels(keys.iloc[np.unique(columns, return_index=True)[1]].reset_index(drop=True))
    index = frame[chain + draw].iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    return pd.concat([index, pd.DataFrame(values, columns=labels)], axis=1)
