"""A mean or a spread that keeps changing as the run goes on, or that jumps at its very end."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.heavy_tails import TailIndex
from mcmcse_dask.checks.outliers import FEWEST_IN_RANGE, LEAST_SHIFT, log_p_beyond
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.segment_ranks import UNREMARKABLE, RankedSegments
from mcmcse_dask.formulas.segments import Range, in_second_half
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "drift"
_LEAST_CHANGE = 0.05  # sds, from start to end
ADVICE = (
    "The run has not settled. If the traces level off, drop what comes before; if not, look for a "
    "parameter that the data do not identify, or a sampler that still adapts."
)


@dataclass(frozen=True)
class Trend:
    """For each parameter, a straight line through some value of its segments.

    `log_p` is that of the slope of their ranks, and `share` what that explains of the variance.
    `change` is the line's rise over the longest chain, in sds.
    """

    log_p: Floats
    share: Floats
    change: Floats

    def share_if_real(self, log_level: float) -> Floats:
        """The `share`, where the trend is significant and large enough to matter; else 0."""
        real = (self.log_p < log_level) & (np.abs(self.change) > _LEAST_CHANGE)
        return np.where(real, self.share, 0)


@dataclass(frozen=True)
class Departure:
    """For each (chain, parameter): the log p-value of where it ends, and how many sds away."""

    log_p: Floats
    distance: Floats


@dataclass(frozen=True)
class Drifts:
    of_mean: Trend
    of_spread: Trend
    departure: Departure


def trend_of(ranked: RankedSegments) -> Trend:
    """A t test of the slope that the chains share."""
    width = len(ranked.values)
    if ranked.too_few:
        return Trend(np.zeros(width), np.zeros(width), np.zeros(width))
    t = np.abs(ranked.slope) / np.sqrt(ranked.noise.variance)
    p_value, steep = np.ones(width), t > UNREMARKABLE
    p_value[steep] = 2 * stdtr(ranked.noise.dof[steep], -t[steep])
    share = ranked.share_of(ranked.slope**2)
    rise_per_segment = ranked.values @ ranked.time / (ranked.time @ ranked.time)
    return Trend(ranked.log_p_value(p_value, share), share, rise_per_segment * ranked.counts.max())


def _departure(chains: SegmentedChains) -> Departure:
    """The last two segments of each chain, beside the range of all the first halves' segments.

    Ranks cannot see a late jump, however far it goes.
    """
    segments = chains.segments
    log_p, distance = np.zeros((2, len(segments.counts), chains.width))
    early = ~in_second_half(segments.counts) & chains.whole
    if early.sum() < FEWEST_IN_RANGE:
        return Departure(log_p, distance)
    before, tail_index = Range.of(segments.means[early]), TailIndex(chains, late=False)
    every_chain, last = np.arange(len(segments.counts)), (segments.counts > 0).sum(1) - 1
    for place in (np.maximum(last - 1, 0), last):
        gaps = segments.means[every_chain, place] - before.mean
        # A short last segment is noisier, so its gap is shrunk to that of a whole one.
        filled = np.minimum(segments.counts[every_chain, place] / chains.size, 1)
        of_segment = log_p_beyond(before.mean + gaps * np.sqrt(filled)[:, None], before, tail_index)
        shifted = np.abs(gaps) > LEAST_SHIFT * np.sqrt(segments.variances[every_chain, place])
        worse = shifted & chains.continuous & (of_segment < log_p)
        log_p, distance = np.where(worse, of_segment, log_p), np.where(worse, gaps, distance)
    return Departure(log_p, distance)


def measure(chains: SegmentedChains) -> Drifts:
    """The trends in the segments' means and spreads, and how the chains end."""
    return Drifts(
        trend_of(chains.ranked_means), trend_of(chains.ranked_spreads), _departure(chains)
    )


def share(evidence: Evidence) -> Floats:
    """The share of each parameter's variance between segments that a drift explains, or else 0."""
    drifts, level = evidence.measured(measure), evidence.log_level(tests=2)
    return np.maximum(drifts.of_mean.share_if_real(level), drifts.of_spread.share_if_real(level))


def rule(evidence: Evidence) -> Problem | None:
    """A run drifts if it has a trend, or else if some chain leaves the others at the end."""
    return _trending(evidence) or _departing(evidence)


def _trending(evidence: Evidence) -> Problem | None:
    """The problem of a mean or a spread with a real trend over the run; or None."""
    drifts, shares = evidence.measured(measure), share(evidence)
    drifting = evidence.candidates & (shares > 0)
    if not drifting.any():
        return None
    j = worst_of(drifting, shares)
    if drifts.of_mean.share_if_real(evidence.log_level(tests=2))[j]:
        what, change = "mean", drifts.of_mean.change[j]
    else:
        what, change = "spread", drifts.of_spread.change[j]
    return evidence.problem(
        KIND,
        f"Drift in {evidence.named(drifting)}: the {what} of {evidence.label(j)} "
        f"{'rises' if change > 0 else 'falls'} by {abs(change):.2g} sd from start to end.",
        ADVICE,
        parameters=drifting,
        chains=np.arange(evidence.draws.chains),
        example=j,
        explains=drifting,
    )


def _departing(evidence: Evidence) -> Problem | None:
    """The problem of a chain that ends far from where the first halves were; or None."""
    departure = evidence.measured(measure).departure
    level = evidence.log_level(tests=2 * evidence.draws.chains)
    leaves = (departure.log_p < level) & evidence.candidates
    if not leaves.any():
        return None
    parameters, chains = np.asarray(leaves.any(0)), np.flatnonzero(leaves.any(1))
    j = worst_of(parameters, -departure.log_p.min(0))
    distance = abs(departure.distance[departure.log_p[:, j].argmin(), j])
    return evidence.problem(
        KIND,
        f"Drift in {evidence.named(parameters)}: at the end of {evidence.in_chains(chains)}, "
        f"{evidence.label(j)} has moved {distance:.2g} sd from where it was.",
        "It may have found another mode, or broken down. Look at the traces, and start a chain "
        "from there.",
        parameters=parameters,
        chains=chains,
        example=j,
        explains=parameters,
    )


CHECK = Check(
    KIND,
    headline="The run is still drifting.",
    severity=6,
    measure=measure,
    rule=rule,
    caption="A run that has settled keeps its level and its width.",
    panels=("trace", "running"),
)
