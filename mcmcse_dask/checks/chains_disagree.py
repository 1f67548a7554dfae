"""Chains that sample different distributions: an analysis of variance on ranked segments."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc, stdtr

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.checks import drift
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.segment_ranks import UNREMARKABLE, RankedSegments
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "chains-disagree"
# Among many chains a small excess is significant. It matters from this ratio of variances.
_LEAST_RATIO = 2
LEAST_GAP = 0.1  # sds, between the chains' means or their root mean squares
_ADVICE = (
    "If their traces sit in different modes, constrain the model (order a mixture's components) "
    "or use tempering. If they wander, look for a parameter that the data do not identify."
)


@dataclass(frozen=True)
class Difference:
    """For each parameter: the log p-value of the chains' differences, and the share of the
    variance of the segments' scores that they explain."""

    log_p: Floats
    share: Floats


@dataclass(frozen=True)
class Differences:
    in_mean: Difference
    in_spread: Difference


def difference_of(ranked: RankedSegments) -> Difference:
    """An F test of all the chains, and a t test of the furthest, which F would miss among many."""
    width, chains = len(ranked.values), ranked.chains
    if ranked.too_few:
        return Difference(np.zeros(width), np.zeros(width))
    between, (noise, dof) = ranked.chain_squares.sum(1), ranked.noise
    f = between / noise / max(chains - 1, 1)
    t = np.sqrt(ranked.chain_squares.max(1) / noise)
    p_all, p_furthest = np.ones(width), np.ones(width)
    large = f > _LEAST_RATIO
    large &= (t > UNREMARKABLE) | ((f - 1) * (chains - 1) > UNREMARKABLE**2)
    p_all[large] = fdtrc(chains - 1, dof[large], f[large])
    far = t > UNREMARKABLE
    p_furthest[far] = chains * 2 * stdtr(dof[far], -t[far])
    share = ranked.share_of(between)
    return Difference(ranked.log_p_value(2 * np.minimum(p_all, p_furthest), share), share)


def measure(chains: SegmentedChains) -> Differences:
    """How far the chains differ in their segments' means, and in their spreads."""
    return Differences(difference_of(chains.ranked_means), difference_of(chains.ranked_spreads))


def odd_chains(by_chain: Floats) -> Ints:
    """The places of the chains whose (chain, parameter) values lie furthest from the median."""
    offsets = np.abs(by_chain - np.median(by_chain, axis=0))
    return np.flatnonzero((offsets > offsets.max(0) / 2).any(1))


def rule(evidence: Evidence) -> Problem | None:
    """The chains disagree where they differ beyond chance, and by enough to matter."""
    tests, level = evidence.measured(measure), evidence.log_level(tests=2)
    means = evidence.moments.chain_means
    spreads = np.sqrt(means**2 + np.nan_to_num(evidence.moments.chain_variances))
    in_mean = (tests.in_mean.log_p < level) & (np.ptp(means, axis=0) > LEAST_GAP)
    in_spread = (tests.in_spread.log_p < level) & (np.ptp(spreads, axis=0) > LEAST_GAP)
    share = np.maximum(
        np.where(in_mean, tests.in_mean.share, 0), np.where(in_spread, tests.in_spread.share, 0)
    )
    # Chains that all drift differ a little too, and the drift is then the thing to say.
    disagree = evidence.candidates & (in_mean | in_spread) & ~(drift.share(evidence) > share)
    if not disagree.any():
        return None
    odd = odd_chains(np.where(in_mean, means, spreads)[:, disagree])
    j = worst_of(disagree, np.where(in_mean, np.ptp(means, axis=0), 0) + share)
    message = f"The chains disagree on {evidence.named(disagree)}. "
    message += _extremes(evidence, j, "mean" if in_mean[j] else "sd")
    if len(odd) == 1:
        message += f" The odd one is {evidence.in_chains(odd)}."
    return evidence.problem(
        KIND, message, _ADVICE, parameters=disagree, chains=odd, example=j, explains=disagree
    )


def _extremes(evidence: Evidence, j: int, what: str) -> str:
    """A sentence on the chains with the least and the greatest "mean", or "sd", of parameter j."""
    unweighted, moments = replace(evidence.first_pass, influence=None), evidence.moments
    if what == "mean":
        values = unweighted.mean[j] + unweighted.sd[j] * moments.chain_means[:, j]
    else:
        values = unweighted.sd[j] * np.sqrt(np.nan_to_num(moments.chain_variances[:, j]))
    digits = int(np.clip(np.log10(np.abs(values).max() / np.ptp(values)) + 3, 3, 15))
    low, high = (
        f"{values[chain]:.{digits}g} in chain {evidence.draws.chain_names[chain]}"
        for chain in (values.argmin(), values.argmax())
    )
    return f"The {what} of {evidence.label(j)} is {low}, and {high}."


CHECK = Check(
    KIND,
    headline="The chains disagree.",
    severity=4,
    measure=measure,
    rule=rule,
    caption="Chains that agree lie on top of each other, and have flat ranks.",
    panels=("trace", "density", "rank"),
)
