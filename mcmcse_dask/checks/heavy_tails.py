"""Tails so heavy that the variance, on which a mean's error rests, may not exist.

The statistic is Hill's (1975) index, which is ½ where the variance ends.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats, Ints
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
_MEANS_AT_ONCE = 1 << 19  # whose tails are measured, since that takes a few copies of them
_GROUPS_PER_EXTREME = 5  # at least, so that a tail stays a small part of the whole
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
    peaked = np.flatnonzero(_peaked(chains))
    at_once = max(_MEANS_AT_ONCE // max(batches.count, 1), 1)
    for first in range(0, len(peaked), at_once):
        some = peaked[first : first + at_once]
        tails = _both_tails(batches.means[some], chains.total)
        index[some], z[some] = _heavier(tails, [_stays_heavy(tail) for tail in tails])
    bulk_ess, bulk_dof = np.full((2, chains.width), np.nan)
    low_ess = chains.ess < max(LEAST_ESS, _SHARE_OF_BATCHES * batches.count)
    if (spoilt := (z > _NOTABLE_Z) & low_ess).any():
        bulk_ess[spoilt], bulk_dof[spoilt] = rank_ess(replace(batches, means=batches.means[spoilt]))
    return Tails(index, z, bulk_ess, bulk_dof)


class _Tail(NamedTuple):
    """One tail of each parameter: the `logs` of its furthest distances, as (parameter, extreme).

    The furthest comes first. A parameter's index rests on the first `counts` of them, and on the
    next. A tail that is short, or mostly ties, is not `usable`.
    """

    logs: Floats
    counts: Ints
    usable: Bools

    def hill(self, largest: Ints) -> Floats:
        """Hill's index of the `largest` so many extremes of each parameter."""
        is_among = np.arange(self.logs.shape[1]) < largest[:, None]
        threshold = self.logs[np.arange(len(largest)), largest]
        return np.asarray(self.logs.sum(1, where=is_among) / largest - threshold)


def _both_tails(means: Floats, draws: int) -> list[_Tail]:
    """The upper and the lower tail of (parameter, batch) `means`, about their median.

    The means are of so many `draws`. Too few have no tails.
    """
    groups = means.shape[1] // _GROUP
    if groups < _GROUPS_PER_EXTREME * _FEWEST_EXTREMES:
        return []
    members = [means[:, member : groups * _GROUP : _GROUP] for member in range(_GROUP)]
    highest, lowest = reduce(np.maximum, members), reduce(np.minimum, members)
    # NumPy sorts rows in a fraction of the time that its median takes.
    ordered, count = means.copy(order="C"), means.shape[1]
    ordered.sort()
    median = ordered[:, [(count - 1) // 2, count // 2]].mean(1, keepdims=True)
    return [_tail_of(highest - median, draws), _tail_of(median - lowest, draws)]


def _tail_of(extremes: Floats, draws: int) -> _Tail:
    """The tail of the (parameter, group) `extremes`, which are distances from the median."""
    # A rejection can hold one value over several groups.
    is_new = np.abs(np.diff(extremes, prepend=np.inf)) > TIE
    counts = np.minimum(int(3 * np.sqrt(draws)), is_new.sum(1) // _GROUPS_PER_EXTREME)
    is_long = counts >= _FEWEST_EXTREMES
    counts = np.maximum(counts, _FEWEST_EXTREMES)
    top = np.sort(np.where(is_new, extremes, 0))[:, ::-1][:, : counts.max() + 1]
    is_counted = np.arange(counts.max()) < counts[:, None]
    ties = ((np.diff(top) > -TIE) & is_counted).sum(1)
    is_far = top[np.arange(len(top)), counts] > TIE
    return _Tail(np.log(np.maximum(top, TIE)), counts, is_long & is_far & (ties <= counts / 2))


def _stays_heavy(tail: _Tail) -> Bools:
    """For each parameter, whether a tail is usable, and still heavy among its furthest few."""
    heavy = tail.usable
    for part, least in _LEAST_FURTHER_OUT.items():
        heavy = heavy & (tail.hill(np.maximum(tail.counts // part, _FEWEST_EXTREMES)) >= least)
    return heavy


def _heavier(tails: list[_Tail], eligible: list[Bools]) -> tuple[Any, Any]:
    """Hill's index of each parameter's heavier tail, and how many errors that is above ½.

    Only the tails that are `eligible` compete. Where there is none, both are 0.
    """
    index: Any = 0.0
    z: Any = -np.inf
    for tail, is_eligible in zip(tails, eligible, strict=True):
        its_index = tail.hill(tail.counts)
        # At an index of ½, the estimate from k extremes has the error ½/√k.
        its_z = (2 * its_index - 1) * np.sqrt(tail.counts)
        is_heavier = is_eligible & (its_z > z)
        index, z = np.where(is_heavier, its_index, index), np.where(is_heavier, its_z, z)
    return index, np.where(z > -np.inf, z, 0.0)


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
        tails = _both_tails(means[None], self.chains.total // 2)
        index, z = _heavier(tails, [tail.usable for tail in tails])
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
