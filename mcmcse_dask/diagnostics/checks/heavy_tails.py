"""Tails so heavy that the variance, on which a mean's error rests, may not exist."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.kernels.compiled import Bools


def check(case: Case, among: Bools) -> Finding | None:
    index, score = case.evidence.tails
    if not (found := among & (score > -ndtri(np.exp(-case.bar())))).any():
        return None
    j = worst_of(found, index)
    return Finding(
        np.flatnonzero(found),
        np.arange(0),
        f"Heavy tails in {case.named(found)}: {case.label(j)} has a tail index of {index[j]:.2f}, "
        "and above 0.5 there is no variance.",
        "Its mean and sd, and their errors, may mean little. Report quantiles, or transform it.",
        example=j,
    )
