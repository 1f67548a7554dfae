"""Whether a column that is named like an index has the values of one."""

from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Floats, Ints

# A parameter falls about as often as it rises. A counter falls only where a chain starts again.
_FALLS = 0.25
# Numbers that use less than this share of their range are not a shuffled count of the draws.
_SPARSE = 0.01


def are_whole(values: Floats) -> bool:
    """Whether all the values are whole numbers."""
    return bool((np.isfinite(values) & (values == np.round(values))).all())


def can_label(values: Floats) -> bool:
    """Whether a column's values could be the labels of chains: each a whole number, or NaN."""
    return are_whole(values[~np.isnan(values)])


def can_count(values: Floats, chains: Floats | Ints | None = None, strictly: bool = False) -> bool:
    """Whether a column's values could number the draws: in whole or even steps, sorted or shuffled.

    `chains` has the chain of each row, if known. A counter may repeat, as when the chains are not
    marked; that is refused later, with advice. `strictly` allows no repeat within a chain, for a
    column that would be dropped without another look.
    """
    if np.isinf(values).any():
        return False
    if are_whole(values) and (np.diff(values) > 0).all():
        return True
    known = ~np.isnan(values)
    values = values[known]
    chains = np.zeros(len(values)) if chains is None else chains[known]
    gaps = np.diff(np.unique(values))
    if not can_label(values):
        evenly_spaced = len(gaps) > 1 and np.allclose(gaps, gaps[0], rtol=1e-3, atol=0)
        if not evenly_spaced:
            return False
    pairs = pd.DataFrame({"chain": chains, "value": values})
    occurrences = pairs.value_counts(dropna=False).to_numpy()
    if strictly and (occurrences > 1).any():
        return False
    by_chain = np.argsort(chains, kind="stable")
    steps_within_chains = np.diff(values[by_chain])[np.diff(chains[by_chain]) == 0]
    falls = int((steps_within_chains < 0).sum())
    if falls < 2 or falls <= _FALLS * np.count_nonzero(steps_within_chains):
        return True
    # A shuffled counter has each value equally often, and fills enough of its range.
    spacing = np.gcd.reduce(gaps.astype(np.int64)) or gaps.min()
    equally_often = (occurrences == occurrences[0]).all()
    return bool(equally_often and len(gaps) * spacing >= _SPARSE * gaps.sum())


def numbered(labels: Any) -> Floats:
    """Text labels as floats 0, 1, ..., in the order in which each first appears; -1 if missing."""
    return np.asarray(pd.factorize(np.asarray(labels, object))[0], float)
