"""Tails so heavy that the variance, on which a mean's error rests, may not exist.

The statistic is Hill's (1975) index, which is ½ where the variance ends.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Floats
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


@dataclass(frozen=True)
class Tails:
    """For each parameter: the `index` of its heavier tail, and how many errors that is above ½."""

    index: Floats
    z: Floats


def measure(chains: SegmentedChains) -> Tails:
    """The tails of the batch means, since a mean of heavy-tailed draws has their index."""
    moments, tails = chains.moments, Tails(np.zeros(chains.width), np.zeros(chains.width))
    peak = np.maximum(moments.high - moments.mean, moments.mean - moments.low) * moments.scale
    for j in np.flatnonzero(peak > _LEAST_PEAK):
        means = chains.batches.means[j]
        groups = (means - np.median(means))[: len(means) // _GROUP * _GROUP].reshape(-1, _GROUP)
        sides = [_hill(side.max(1), chains.total) for side in (groups, -groups)]
        tails.index[j], tails.z[j] = max(sides, key=lambda index_and_z: index_and_z[1])
    return tails


def _hill(extremes: Floats, draws: int) -> tuple[float, float]:
    """Hill's index of the largest of these `extremes`, from a run of so many `draws`; and its z.

    Both are 0 where the tail is too short, mostly ties, or lighter further out.
    """
    # A rejection can hold one value over several groups.
    extremes = extremes[np.abs(np.diff(extremes, prepend=np.inf)) > TIE]
    count = int(min(3 * np.sqrt(draws), len(extremes) / 5))
    top = np.sort(extremes)[::-1][: count + 1]
    if count < _FEWEST_EXTREMES or top[-1] <= TIE or np.mean(np.diff(top) > -TIE) > 0.5:
        return 0.0, 0.0
    logs = np.log(top)

    def index(largest: int) -> float:
        return float(logs[:largest].mean() - logs[largest])

    for part, least in _LEAST_FURTHER_OUT.items():
        if index(max(count // part, _FEWEST_EXTREMES)) < least:
            return 0.0, 0.0
    # At an index of ½, the estimate from k extremes has the error ½/√k.
    return index(count), (2 * index(count) - 1) * np.sqrt(count)


def rule(evidence: Evidence) -> Problem | None:
    """A tail is heavy if its index is significantly above ½."""
    tails = evidence.measured(measure)
    heavy = evidence.candidates & (tails.z > -ndtri(np.exp(evidence.log_level())))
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
