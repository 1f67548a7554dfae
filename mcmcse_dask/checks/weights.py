"""Importance weights with so heavy a tail that a few draws decide all (Vehtari et al. 2024)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.checks.evidence import Check, Evidence
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas import pareto

KIND = "weights"
# A tail matters if the largest weight is so many times the mean, and has this share of Σw².
_LEAST_PEAK, _LEAST_SHARE = 5, 0.02


def pareto_shape(weights: Floats) -> float:
    """The shape k̂ of the generalised Pareto tail of the largest min(N/5, 3√N) of N `weights`.

    It is -inf for a tail that is too short or mostly ties, and inf if most of the tail is 0.
    """
    count = int(pareto.tail_length(len(weights)))
    if count < pareto.SHORTEST_TAIL:
        return -np.inf
    top = np.sort(np.partition(weights, -count - 1)[-count - 1 :])
    threshold, excesses = top[0], top[1:] - top[0]
    mostly_ties = threshold > 0 and np.mean(np.diff(top) <= 1e-12 * top[1:]) > 0.9
    if mostly_ties or not excesses[-1] > 0:
        return -np.inf
    counts = np.array([count])
    if not pareto.first_quartile(excesses[None], counts)[0] > 1e-300:
        return np.inf if threshold < 1e-300 else -np.inf
    return float(pareto.fit_pareto(excesses[None], counts).shape[0])


def _is_large_enough_to_matter(weights: Floats) -> bool:
    """Whether one weight can sway an estimate. A shape has no scale, and so cannot tell."""
    relative = weights / weights.max()
    return bool(relative.mean() < 1 / _LEAST_PEAK and 1 / (relative @ relative) > _LEAST_SHARE)


def rule(evidence: Evidence) -> Problem | None:
    """Weights cannot be relied on if their Pareto k is above the limit for so many draws."""
    if evidence.draws.weights is None or not evidence.candidates.any():
        return None
    weights = evidence.draws.weights.flat
    shape, most = pareto_shape(weights), pareto.shape_limit(len(weights))
    if not (shape > most and _is_large_enough_to_matter(weights)):
        return None
    return evidence.problem(
        KIND,
        f"The importance weights have a Pareto k of {shape:.2f}, and it should be below "
        f"{most:.2f}. The largest has {weights.max() / len(weights):.1%} of the weight.",
        "The draws miss where the target lies. Sample from something closer to it, or wider.",
    )


CHECK = Check(
    KIND,
    headline="A few draws have most of the weight.",
    severity=9,
    rule=rule,
    caption="A curve that starts high means that a few draws decide the estimates.",
    panels=("weights",),
)
