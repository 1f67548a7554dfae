"""Tails so heavy that the variance, on which a mean's error rests, may not exist.

The statistic is Hill's (1975) index, which is ½ where the variance ends.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.checks.evidence import LEAST_ESS, Check, Evidence, worst_of
from mcmcse_dask.checks.lingering import lingers
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.multiscale import rank_ess
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.reductions.segments import SegmentedChains

KIND = "heavy-tails"
# Draws with no variance go beyond this many of their own sds. Others are not looked at.
_LEAST_PEAK = 6
_GROUP = 4  # batches, of which only the most extreme counts, so that a cluster counts once
_FEWEST_EXTREMES = 10
# Among the furthest quarter and sixteenth the index must stay above these. A lognormal's falls.
_LEAST_FURTHER_OUT = {4: 0.5, 16: 0.3}
# The bulk ESS is worked out from this z up, if the mean's ESS is small, or is below this share of
# the batches.
_NOTABLE_Z, _SHARE_OF_BATCHES = 2, 0.5
_Z_TO_EXCUSE = 3  # A lognormal's z is lower, and a wild start in one must not be excused.
_MARGIN = 1.25  # by which the index of half a run may be too low


@dataclass(frozen=True)
class Tails:
    """For each parameter: the `index` of its heavier tail, and how many errors that is above ½.

    `bulk_ess` and `bulk_dof` are those of its ranks, where a heavy tail may have spoilt the ESS
    of its mean; and NaN elsewhere.
    """

    index: Floats
    z: Floats
    bulk_ess: Floats
    bulk_dof: Floats


def _peaked(chains: SegmentedChains) -> Bools:
    """The parameters that go far enough from their mean for their tails to be in question."""
    moments = chains.moments
    peak = np.maximum(moments.high - moments.mean, moments.mean - moments.low) * moments.scale
    return np.asarray(peak > _LEAST_PEAK)


def measure(chains: SegmentedChains) -> Tails:
    """The tails of the batch means, since a mean of heavy-tailed draws has their index."""
    batches = chains.batches
    index, z = np.zeros((2, chains.width))
    for j in np.flatnonzero(_peaked(chains)):
        tails = _log_extremes(batches.means[j], chains.total)
        index[j], z[j] = _heavier(filter(_stays_heavy, tails))
    bulk_ess, bulk_dof = np.full((2, chains.width), np.nan)
    low_ess = chains.ess < max(LEAST_ESS, _SHARE_OF_BATCHES * batches.count)
    if (spoilt := (z > _NOTABLE_Z) & low_ess).any():
        bulk_ess[spoilt], bulk_dof[spoilt] = rank_ess(replace(batches, means=batches.means[spoilt]))
    return Tails(index, z, bulk_ess, bulk_dof)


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
    """Hill's index of one tail, and how many errors that is above ½."""
    count = len(logs) - 1
    index = _hill(logs, count)
    # At an index of ½, the estimate from k extremes has the error ½/√k.
    return index, (2 * index - 1) * np.sqrt(count)


def _stays_heavy(logs: Floats) -> bool:
    """Whether one tail is still heavy among its furthest few extremes."""
    count = len(logs) - 1
    return all(
        _hill(logs, max(count // part, _FEWEST_EXTREMES)) >= least
        for part, least in _LEAST_FURTHER_OUT.items()
    )


def _heavier(tails: Iterable[Floats]) -> tuple[float, float]:
    """The index and the z of the heavier of the `tails`; or 0 and 0 if there is none."""
    return max(map(_index_and_z, tails), key=itemgetter(1), default=(0.0, 0.0))


@dataclass(frozen=True)
class TailIndex:
    """The tail index by which to judge a far value of parameter j: call it with (chain, j).

    In a heavy tail, a far value at an end of a chain is no surprise. But that value must not make
    its own excuse, so the index is that of the other halves of the chains: the second ones if
    `late`, and else the first. It is 0, for no excuse, unless the tail is clearly heavy there and
    the chain does not linger in it.
    """

    chains: SegmentedChains
    late: bool
    known: dict[int, Floats] = field(default_factory=dict)

    def __call__(self, chain: int, j: int) -> float:
        if not self._in_question[j]:
            return 0.0
        if j not in self.known:
            self.known[j] = self._by_chain(j)
        return float(self.known[j][chain])

    @cached_property
    def _in_question(self) -> Bools:
        return _peaked(self.chains)

    def _by_chain(self, j: int) -> Floats:
        batches = self.chains.batches
        means = batches.means[j, batches.in_half(second=self.late)]
        index, z = _heavier(_log_extremes(means, self.chains.total // 2) if len(means) else ())
        if z <= _Z_TO_EXCUSE:
            return np.zeros(len(batches.counts))
        return np.where(lingers(batches, j, self.late), 0, _MARGIN * index)


def without_variance(evidence: Evidence) -> Bools:
    """The parameters whose tail index is significantly above ½."""
    return np.asarray(evidence.measured(measure).z > -ndtri(np.exp(evidence.log_level())))


def has_bulk_ess(evidence: Evidence) -> Bools:
    """The parameters whose bulk ESS is known and can stand in. It knows nothing of weights."""
    return np.isfinite(evidence.measured(measure).bulk_ess) & (evidence.draws.weights is None)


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
