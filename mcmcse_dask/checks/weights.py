"""Importance weights with so heavy a tail that a few draws decide all (Vehtari et al. 2024)."""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.checks.evidence import Check, Evidence
from mcmcse_dask.checks.problem import Problem

KIND = "weights"
_MOST_SHAPE = 0.7
_SHORTEST_TAIL = 5
# A weak prior at ½, worth this many weights, as in Pareto smoothed importance sampling.
_PRIOR_WEIGHT = 10
# A tail matters if the largest weight is so many times the mean, and has this share of Σw².
_LEAST_PEAK, _LEAST_SHARE = 5, 0.02


def pareto_shape(weights: Floats) -> float:
    """The shape k̂ of the generalised Pareto tail of the largest min(N/5, 3√N) of N `weights`.

    It is -inf for a tail that is too short or mostly ties, and inf if most of the tail is 0.
    """
    count = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    if count < _SHORTEST_TAIL:
        return -np.inf
    top = np.sort(np.partition(weights, -count - 1)[-count - 1 :])
    threshold, excesses = top[0], top[1:] - top[0]
    mostly_ties = threshold > 0 and np.mean(np.diff(top) <= 1e-12 * top[1:]) > 0.9
    if mostly_ties or not excesses[-1] > 0:
        return -np.inf
    quartile = excesses[int(count / 4 + 0.5) - 1]
    if not quartile > 1e-300:
        return np.inf if threshold < 1e-300 else -np.inf
    shape = _zhang_stephens(excesses, quartile)
    return float((count * shape + _PRIOR_WEIGHT / 2) / (count + _PRIOR_WEIGHT))


def _zhang_stephens(excesses: Floats, quartile: float) -> float:
    """Zhang & Stephens' (2009) estimate of k, from sorted `excesses` and their first `quartile`.

    It averages θ = -k/σ over a grid, weighted by the profile likelihood.
    """
    points = 30 + int(np.sqrt(len(excesses)))
    thetas = 1 / excesses[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(thetas, excesses)).mean(1)
    log_likelihood = len(excesses) * (np.log(-thetas / shapes) - shapes - 1)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    theta = thetas @ likelihood / likelihood.sum()
    return float(np.log1p(-theta * excesses).mean())


def _is_large_enough_to_matter(weights: Floats) -> bool:
    """Whether one weight can sway an estimate. A shape has no scale, and so cannot tell."""
    relative = weights / weights.max()
    return bool(relative.mean() < 1 / _LEAST_PEAK and 1 / (relative @ relative) > _LEAST_SHARE)


def rule(evidence: Evidence) -> Problem | None:
    """Weights cannot be relied on if their Pareto k is above the limit for so many draws."""
    if evidence.draws.weights is None or not evidence.candidates.any():
        return None
    weights = evidence.draws.weights.flat
    shape, most = pareto_shape(weights), min(_MOST_SHAPE, 1 - 1 / np.log10(len(weights)))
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
