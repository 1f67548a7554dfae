"""Tails so heavy that the variance, on which a mean's error rests, may not exist.

The statistic is Hill's (1975) index, which is ½ where the variance ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.checks.evidence import Check, Evidence, worst_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "heavy-tails"
# Draws with no variance go beyond this many of their own sds. Others are not looked at.
_LEAST_PEAK = 6
_GROUP = 4  # batches, of which only the most extreme counts, so that a cluster counts once
_FEWEST_EXTREMES = 10
# Among the furthest quarter and sixteenth the index must stay above these. A lognormal's falls.
_LEAST_FURTHER_OUT = {4: 0.5, 16: 0.3}
# An exponential tail gives about this index. One that is above it may be too low by that factor.
_HEAVIER_THAN_EXPONENTIAL, _MARGIN = 0.35, 1.25


@dataclass(frozen=True)
class Tails:
    """For each parameter: the `index` of its heavier tail, and how many errors that is above ½."""

    index: Floats
    z: Floats


def peaked(chains: SegmentedChains) -> Bools:
    """The parameters that go far enough from their mean for their tails to be in question."""
    moments = chains.moments
    peak = np.maximum(moments.high - moments.mean, moments.mean - moments.low) * moments.scale
    return np.asarray(peak > _LEAST_PEAK)


def measure(chains: SegmentedChains) -> Tails:
    """The tails of the batch means, since a mean of heavy-tailed draws has their index."""
    tails = Tails(np.zeros(chains.width), np.zeros(chains.width))
    for j in np.flatnonzero(peaked(chains)):
        sides = map(_index_and_z, _log_extremes(chains.batches.means[j], chains.total))
        tails.index[j], tails.z[j] = max(sides, key=itemgetter(1), default=(0, 0))
    return tails


def _log_extremes(means: Floats, draws: int) -> Iterator[Floats]:
    """For each tail of some batch `means`, the logs of its furthest distances from their median.

    The furthest comes first. The means are of so many `draws`. A tail that is short, or mostly
    ties, is left out.
    """
    groups = (means - np.median(means))[: len(means) // _GROUP * _GROUP].reshape(-1, _GROUP)
    for side in (groups, -groups):
        extremes = side.max(1)
        # A rejection can hold one value over several groups.
        extremes = extremes[np.abs(np.diff(extremes, prepend=np.inf)) > TIE]
        count = int(min(3 * np.sqrt(draws), len(extremes) / 5))
        top = np.sort(extremes)[::-1][: count + 1]
        if count >= _FEWEST_EXTREMES and top[-1] > TIE and np.mean(np.diff(top) > -TIE) <= 0.5:
            yield np.log(top)


def _hill(logs: Floats, largest: int) -> float:
    """Hill's index of the `largest` so many of some extremes, from their sorted `logs`."""
    return float(logs[:largest].mean() - logs[largest])


def _index_and_z(logs: Floats) -> tuple[float, float]:
    """Hill's index of one tail, and its z. Both are 0 if the tail is lighter further out."""
    count = len(logs) - 1
    for part, least in _LEAST_FURTHER_OUT.items():
        if _hill(logs, max(count // part, _FEWEST_EXTREMES)) < least:
            return 0.0, 0.0
    # At an index of ½, the estimate from k extremes has the error ½/√k.
    index = _hill(logs, count)
    return index, (2 * index - 1) * np.sqrt(count)


@dataclass(frozen=True)
class TailIndex:
    """A function from a parameter's place to its tail index in one half of the chains.

    It is for judging an excursion in the other half, which must not excuse itself. So it goes by
    the second halves if `late`, and else by the first. It is 0 for a light tail.
    """

    chains: SegmentedChains
    late: bool
    known: dict[int, float] = field(default_factory=dict)

    def __call__(self, j: int) -> float:
        if j not in self.known:
            batches = self.chains.batches
            means = batches.means[j, batches.in_half(second=self.late)]
            sides = _log_extremes(means, self.chains.total // 2) if len(means) else ()
            index = max((_hill(logs, len(logs) - 1) for logs in sides), default=0)
            self.known[j] = _MARGIN * index if index > _HEAVIER_THAN_EXPONENTIAL else 0
        return self.known[j]


def without_variance(evidence: Evidence) -> Bools:
    """The parameters whose tail index is significantly above ½."""
    return np.asarray(evidence.measured(measure).z > -ndtri(np.exp(evidence.log_level())))


def rule(evidence: Evidence) -> Problem | None:
    """A tail is heavy if it leaves no variance."""
    tails = evidence.measured(measure)
    heavy = evidence.candidates & without_variance(evidence)
    if not heavy.any():
        return None
    j = worst_of(heavy, tails.index)
    return evidence.problem(
        KIND,
        f"Heavy tails in {evidence.named(heavy)}: {evidence.label(j)} has a tail index of "
        f"{tails.index[j]:.2f}, and above 0.5 there is no variance.",
        "Its mean and sd, and their errors, may mean little. Report quantiles, or transform it.",
        parameters=heavy,
        example=j,
    )


CHECK = Check(
    KIND,
    headline="Some tails are heavy.",
    severity=11,
    measure=measure,
    rule=rule,
    caption="Rare spikes dwarf the rest, and make the mean jump.",
    panels=("trace", "running"),
    blocking=False,
)
