"""A bare array whose "chains" are really its draws."""

import numpy as np
from scipy.special import log_ndtr

from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.kernels.compiled import Bools
from mcmcse_dask.kernels.ranks import normal_scores
from mcmcse_dask.kernels.stretches import TIE

_FEWEST_CHAINS, _LEAST_CORRELATION = 20, 0.1
# The means of independent walkers differ as little as those of independent draws. Where they
# differ by this factor more, and are few for their length, they are chains in order of their start.
_MOST_BETWEEN = 3


def check(case: Case, among: Bools) -> Finding | None:
    draws, moments = case.draws, case.first_pass.moments
    if draws.axes_named or draws.chains < _FEWEST_CHAINS or draws.length < 2:
        return None
    z = normal_scores(np.ascontiguousarray(np.nan_to_num(moments.chain_means).T), TIE)
    z -= z.mean(1, keepdims=True)
    rho = np.vecdot(z[:, 1:], z[:, :-1]) / draws.chains
    beyond_chance = -log_ndtr(-np.abs(rho) * np.sqrt(draws.chains)) > case.bar(2)
    plausible = (draws.chains > draws.length) | (moments.between(draws.lengths) < _MOST_BETWEEN)
    if not (found := among & beyond_chance & plausible & (np.abs(rho) > _LEAST_CORRELATION)).any():
        return None
    j = worst_of(found, np.abs(rho))
    return Finding(
        np.flatnonzero(found),
        np.arange(0),
        f"The array reads as {draws.chains:,} chains of {draws.length:,} draws, but neighbouring "
        f"chains are correlated as neighbouring draws would be ({rho[j]:.2f} in {case.label(j)}).",
        'If draws come first, as in emcee, pass dims=("draw", "chain", ...). If the chains do, '
        'say so with dims=("chain", "draw", ...).',
        explains=True,
        example=j,
    )
