"""Whether a column that is named like an index has the values of one."""

from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Floats

# A parameter falls about as often as it rises. A counter falls only where a chain starts again.
_FALLS = 0.25
# Numbers that use less than this share of their range are not a shuffled count of the draws.
_SPARSE = 0.01


def can_label(values: Floats) -> bool:
    """Chains are numbered in whole numbers."""
    return bool((np.isnan(values) | np.isfinite(values) & (values == np.round(values))).all())


def can_count(values: Floats, chains: Floats | None = None, strictly: bool = False) -> bool:
    """Draws are numbered in whole or even steps, in order or shuffled.

    A counter may repeat, if the chains are not marked; that is refused later, with advice.
    Not so if `strictly`, for a column that would be dropped without another look.
    """
    if np.isinf(values).any():
        return False
    known = ~np.isnan(values)
    values, chains = values[known], np.zeros(known.sum()) if chains is None else chains[known]
    gaps = np.diff(np.unique(values))
    if not can_label(values) and not (len(gaps) > 1 and np.allclose(gaps, gaps[0], 1e-3, 0)):
        return False
    counts = pd.DataFrame({"chain": chains, "value": values}).value_counts(dropna=False).to_numpy()
    if strictly and (counts > 1).any():
        return False
    order = np.argsort(chains, kind="stable")
    steps = np.diff(values[order])[np.diff(chains[order]) == 0]
    falls = int((steps < 0).sum())
    if falls < 2 or falls <= _FALLS * np.count_nonzero(steps):
        return True
    step = np.gcd.reduce(gaps.astype(np.int64)) or gaps.min()
    return bool((counts == counts[0]).all() and len(gaps) * step >= _SPARSE * gaps.sum())


def numbered(labels: Any) -> Floats:
    """Text as numbers that an index could have: each label's place among them."""
    return np.asarray(pd.factorize(np.asarray(labels, object))[0], float)
