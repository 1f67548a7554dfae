"""The first pass of any draws. Weights and angles make the estimate more than a plain mean.

Its error is then that of the mean of another series, which takes a second read: w·(x - μ̂) for
weighted draws, and sin(x - μ̂)/R̄ for angles.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.engine.statistic import Analysis, ask, known, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass, Influence, read_plain
from mcmcse_dask.reductions.first_pass import Measure
from mcmcse_dask.reductions.moments import MomentsReduction
from mcmcse_dask.reductions.scatter import ScatterReduction, ScatterState
from mcmcse_dask.reductions.segments import SegmentedChains
from mcmcse_dask.run.angles import Circle
from mcmcse_dask.run.draws import Draws


@dataclass(frozen=True, eq=False)
class _Deviation:
    """(x - centre)·scale; and for angles, with a `circle`, the sine that stands for it."""

    centre: Floats
    scale: Floats
    circle: Circle | None = None

    def __call__(self, values: Floats, columns: slice) -> Floats:
        gaps = values - self.centre[columns]
        if (circle := self.circle) is not None:
            turn = circle.radians[columns]
            gaps = np.where(
                turn > 0, np.sin(gaps * turn) / (turn * circle.resultant[columns]), gaps
            )
        return np.asarray(gaps * self.scale[columns])


def _nothing(chains: SegmentedChains) -> dict[str, Any]:
    """A `Measure` with no statistic. To pass one still gets the default estimate."""
    return {}


def read_first_pass(
    draws: Draws,
    r: int | None = None,
    joint: bool = False,
    scatter: bool = False,
    measure: Measure | None = None,
) -> Analysis[FirstPass]:
    """As `read_plain`. The checks and R-hat always see the chains as they were drawn."""
    weights, circle = draws.weights, draws.circle
    if weights is None and circle is None:
        return (yield from read_plain(draws, r, joint, scatter, measure))
    moments = MomentsReduction(draws.lengths)
    plain: FirstPass
    plain, weighted = yield from together(
        read_plain(draws, r, joint, scatter, measure), ask(draws.weighted(), moments)
    )
    mean = np.where(plain.moments.usable, weighted.mean, plain.mean)
    mean = np.where(circle.radians > 0, circle.centre, mean) if circle else mean
    scale = np.where(plain.moments.usable, 1 / plain.sd, 0)
    roots = draws.map(_Deviation(mean, scale)).weighted(0.5)
    series, spread, products, chords = yield from together(
        # The checks go by the default estimate, whatever the method.
        read_plain(
            draws.map(_Deviation(mean, scale, circle)).weighted(),
            r,
            joint,
            measure=_nothing if measure and r is not None else None,
        ),
        ask(roots, moments),
        ask(roots, ScatterReduction(draws.width, draws.total)) if scatter else known(None),
        ask(draws.map(circle.chords).weighted(0.5), moments) if circle else known(None),
    )
    sd = plain.sd * np.sqrt(spread.sd**2 + spread.mean**2 * draws.total / (draws.total - 1 or 1))
    if circle:
        chord_squares = chords.mean**2 + chords.sd**2 * (draws.total - 1) / draws.total
        sd = np.where(circle.radians > 0, circle.sd(chord_squares), sd)
    influence = Influence(mean, sd, series, series.sd * plain.sd / sd)
    return replace(
        plain, influence=influence, scatter=plain.scatter and _about_zero(plain.scatter, products)
    )


def _about_zero(plain: ScatterState, roots: ScatterState) -> ScatterState:
    """The weighted cross-products, with the plain sample that shows the draws' rounding."""
    found = roots.scatter
    products = found.products + found.count * np.outer(found.mean, found.mean)
    return replace(plain, scatter=replace(found, products=products))
