"""A run that is too short to judge its own error. docs/accuracy.md has the evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.checks import burn_in, heavy_tails
from mcmcse_dask.checks.evidence import LEAST_ESS, Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.least_of_many import surely_below
from mcmcse_dask.formulas.segment_ranks import RankedSegments
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "too-short"
SHORT_RUN = 100  # autocorrelation times
# So that a run does not fall short again by chance, it is advised to grow at least so many times,
# and to aim this much above the ESS that it needs.
LEAST_GROWTH, _MARGIN = 2.0, 1.5
ADVICE = "Run longer. If the ESS does not grow in step, reparameterise the model."
# A run is slow if its segments are worth fewer independent ones than this.
_ENOUGH_SEGMENTS, _LEAST_CORRELATION = 105, 0.1
# A slow mode of which the run spans too few times leaves an error under so many degrees of freedom.
# An autoregression can see one by chance, but a real one also makes neighbouring segments alike.
# With both signs, the second may have so many times the p-value of one that stands alone.
_FEWEST_DOF, _BORNE_OUT = 12, 3


@dataclass(frozen=True)
class Slowness:
    """Log p-values for each parameter, from the correlation of its neighbouring segments.

    `alike` tests for any correlation of their means. `slow_mean` and `slow_spread` test for one
    that leaves too few independent segments.
    """

    alike: Floats
    slow_mean: Floats
    slow_spread: Floats


def _log_p_above(ranked: RankedSegments, correlation: float) -> Floats:
    """The log p-value of the segments' lag-one correlation, if the true one were `correlation`."""
    if ranked.too_few:
        return np.zeros(len(ranked.values))
    z = (ranked.lag_one_correlation - correlation) * np.sqrt(ranked.total - ranked.chains)
    return np.asarray(log_ndtr(-z))


def _log_p_slow(ranked: RankedSegments) -> Floats:
    """The test for too few independent segments: k of an AR(1) are worth k·(1 - ρ)/(1 + ρ)."""
    allowed = (ranked.total - _ENOUGH_SEGMENTS) / (ranked.total + _ENOUGH_SEGMENTS)
    return _log_p_above(ranked, max(allowed, _LEAST_CORRELATION))


def measure(chains: SegmentedChains) -> Slowness:
    """How slowly the segments' means and spreads change."""
    means, spreads = chains.ranked_means, chains.ranked_spreads
    return Slowness(_log_p_above(means, 0), _log_p_slow(means), _log_p_slow(spreads))


def _ess_to_judge_by(evidence: Evidence) -> tuple[Floats, Floats, Bools]:
    """Each parameter's ESS and its degrees of freedom; and whether they are those of its ranks.

    A mean with no variance has no ESS. One that a heavy tail has only lowered is not held
    against the run either, though the verdict calls it weak.
    """
    tails, ess = evidence.measured(heavy_tails.measure), evidence.ess
    only_lowered = (ess >= SHORT_RUN) & (tails.bulk_ess > ess)
    no_variance = heavy_tails.without_variance(evidence) & (ess < LEAST_ESS)
    by_rank = heavy_tails.has_bulk_ess(evidence) & (no_variance | only_lowered)
    dof = np.where(by_rank, tails.bulk_dof, evidence.variances.dof)
    return np.where(by_rank, tails.bulk_ess, ess), dof, by_rank


def rule(evidence: Evidence) -> Problem | None:
    """A run is too short if an ESS is small, a slow mode or a rare state is barely seen, or
    segments wander."""
    slowness, candidates = evidence.measured(measure), evidence.candidates
    ess, dof, by_rank = _ess_to_judge_by(evidence)
    least = max(evidence.least_ess, SHORT_RUN)
    small = candidates & surely_below(ess, dof, least, evidence.count)
    rare_state = burn_in.started_in_rare_state(evidence)
    borne_out = slowness.alike < evidence.log_level() + np.log(_BORNE_OUT)
    slow_mode = candidates & (dof < _FEWEST_DOF) & borne_out
    log_p_slow = np.minimum(slowness.slow_mean, slowness.slow_spread)
    wanders = candidates & (log_p_slow < evidence.log_level(tests=2))
    short = small | rare_state | slow_mode | wanders
    if not short.any():
        return None
    growth = LEAST_GROWTH
    if small.any():
        j = worst_of(small, -ess)
        which = "a bulk ESS" if by_rank[j] else "an ESS"
        why = (
            f"has {which} of {np.floor(ess[j]):,.0f}, and an error needs {least:,.0f} to be trusted"
        )
        growth = max(_MARGIN * least / ess[j], growth)
    elif rare_state.any():
        j = worst_of(rare_state, -ess)
        why = "has a rare state, which it visits too seldom to tell how much time it spends there"
    elif slow_mode.any():
        j = worst_of(slow_mode, -dof)
        why = f"has a slow mode, which leaves its error only {dof[j]:.0f} degrees of freedom"
    else:
        j = worst_of(wanders, -log_p_slow)
        what = "mean" if slowness.slow_mean[j] < evidence.log_level(tests=2) else "spread"
        why = f"has a {what} that wanders too slowly for this run to average over"
    return evidence.problem(
        KIND,
        f"The run is too short for {evidence.named(short)}: {evidence.label(j)} {why}.",
        ADVICE,
        parameters=short,
        example=j,
        growth=growth,
    )


CHECK = Check(
    KIND,
    headline="The run is too short to judge.",
    severity=10,
    measure=measure,
    rule=rule,
    caption="A run that is long enough crosses its range many times, and its mean levels off.",
    panels=("trace", "autocorr", "running"),
)
