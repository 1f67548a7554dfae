"""A bare array whose "chains" are really its draws, so that neighbouring ones are correlated."""

import numpy as np
from scipy.special import log_ndtr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.kernels.scores import normal_scores, score_table

KIND = "swapped-axes"
_FEWEST_CHAINS, _LEAST_CORRELATION = 20, 0.1
# The means of independent walkers differ as little as those of independent draws. Where they
# differ by this factor more, and are few for their length, they are chains in order of their start.
_MOST_BETWEEN = 3


def _neighbours_correlation(chain_means: Floats) -> Floats:
    """The rank correlation of each (chain, parameter) mean with that of the next chain."""
    scores = normal_scores.definition(
        np.nan_to_num(chain_means).T, score_table(len(chain_means)), TIE
    )
    scores -= scores.mean(1, keepdims=True)
    return np.asarray(np.vecdot(scores[:, 1:], scores[:, :-1]) / len(chain_means))


def rule(evidence: Evidence) -> Problem | None:
    """The axes look swapped if nobody named them, and the order of the chains is not random."""
    draws, moments = evidence.draws, evidence.moments
    if draws.axes_named or draws.chains < _FEWEST_CHAINS or draws.length < 2:
        return None
    rho = _neighbours_correlation(moments.chain_means)
    significant = log_ndtr(-np.abs(rho) * np.sqrt(draws.chains)) < evidence.log_level(tests=2)
    plausible = (draws.chains > draws.length) | (moments.between(draws.lengths) < _MOST_BETWEEN)
    correlated = evidence.candidates & significant & plausible & (np.abs(rho) > _LEAST_CORRELATION)
    if not correlated.any():
        return None
    j = worst_of(correlated, np.abs(rho))
    return evidence.problem(
        KIND,
        f"The array reads as {draws.chains:,} chains of {draws.length:,} draws, but neighbouring "
        f"chains are correlated as neighbouring draws would be ({rho[j]:.2f} in "
        f"{evidence.label(j)}).",
        'If draws come first, as in emcee, pass dims=("draw", "chain", ...). If the chains do, '
        'say so with dims=("chain", "draw", ...).',
        parameters=correlated,
        example=j,
        explains=evidence.candidates,
    )


CHECK = Check(
    KIND,
    headline="The axes look swapped.",
    severity=1,
    rule=rule,
    caption="Real chains would be few and long.",
    panels=("trace",),
    category=InputWarning,
)
