"""Trajectories that were cut short. That wastes time, but biases nothing."""

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding
from mcmcse_dask.kernels.compiled import Bools

_MOST_SATURATED = 0.01


def check(case: Case, among: Bools) -> Finding | None:
    (places, counts), steps = case.sampler.each("saturated"), case.sampler.each("count")[1].sum()
    if not counts.sum() > _MOST_SATURATED * steps:
        return None
    return Finding(
        np.arange(0),
        places[counts > 0],
        f"{counts.sum() / steps:.1%} of the steps reached the maximum tree depth, in "
        f"{case.in_chains(places[counts > 0])}.",
        "That costs time, not accuracy. Raise the maximum, or rescale the parameters.",
    )
