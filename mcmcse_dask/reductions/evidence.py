"""What the first pass shows of each parameter's course. It is judged where p is known."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.kernels.batches import Batches
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.concordance import concordance
from mcmcse_dask.kernels.stretches import StretchTests
from mcmcse_dask.kernels.tails import LEAST_PEAK, tail_index
from mcmcse_dask.kernels.transients import Transients, departures
from mcmcse_dask.reductions.course import Course
from mcmcse_dask.reductions.moments import PooledMoments

# A parameter that repeats more often than this may be discrete, and have stretches with no spread.
_CONTINUOUS = 0.5
# Walkers that start within this many sds of each other have yet to spread out.
_BALL = 0.1


@dataclass(frozen=True)
class Evidence:
    """The stretches' tests on their means and on their rms; the start; and the rest, stacked.

    `concordance` is a surprise and an inflation, `tails` an index and its score, and `runs` is as
    in `Course`.
    """

    of_means: StretchTests
    of_spreads: StretchTests
    transients: Transients
    concordance: Floats
    tails: Floats
    runs: Ints
    departures: Floats

    @classmethod
    def of(
        cls, course: Course, part: slice, moments: PooledMoments, batches: Batches, ensemble: bool
    ) -> Self:
        table = course.table(part, moments)
        counts, _, variances = stretches = table.stretches()
        whole, total = counts >= table.size, int(counts.sum())
        # Stretches of which only the means were kept are left out.
        measured = whole & ~np.isnan(variances).any(2)
        of_means, of_spreads = (
            StretchTests.of(stretches.series(which, rms), which.sum(1))
            for which, rms in ((whole, False), (measured, True))
        )
        runs, tails = course.runs(len(counts), part), np.zeros((2, len(moments.mean)))
        by_rank = np.array(
            [of_means.start * whole[:, 0].any(), of_spreads.start * measured[:, 0].any()]
        )
        if ensemble and (table.counts[:, 0] == 1).all():
            by_rank[1, moments.usable & (table.cells(1).means[:, 0].std(0) < _BALL)] = np.inf
        continuous = runs[0].sum(0) < _CONTINUOUS * total
        transients = Transients.of(table, stretches, by_rank, continuous)
        peak = np.maximum(moments.high - moments.mean, moments.mean - moments.low) * moments.scale
        for j in np.flatnonzero(peak > LEAST_PEAK):
            tails[:, j] = tail_index(batches.means[j], total)
        return cls(
            of_means,
            of_spreads,
            transients,
            concordance(batches),
            tails,
            runs,
            departures(stretches, table.size) * continuous,
        )
