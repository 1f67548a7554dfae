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
    """The map from draws to (x - centre)·scale. For an angle, sin(x - centre)/R̄ is scaled."""

    centre: Floats
    scale: Floats
    circle: Circle | None = None

    def __call__(self, values: Floats, columns: slice) -> Floats:
        """The scaled deviations of (chain, draw, parameter) `values` of these `columns`."""
        gaps = values - self.centre[columns]
        circle = self.circle
        if circle is not None:
            radians = circle.radians[columns]
            gaps = np.where(
                radians > 0, np.sin(gaps * radians) / (radians * circle.resultant[columns]), gaps
            )
        return np.asarray(gaps * self.scale[columns])


def _measure_nothing(chains: SegmentedChains) -> dict[str, Any]:
    """A `Measure` with no statistic. To pass one still gets the default estimate."""
    return {}


def read_first_pass(
    draws: Draws,
    r: int | None = None,
    joint: bool = False,
    scatter: bool = False,
    measure: Measure | None = None,
) -> Analysis[FirstPass]:
    """The first pass over any `draws`, with an `Influence` if they have weights or angles.

    The arguments are those of `read_plain`. The checks and R-hat always see the chains as they were
    drawn.
    """
    weights, circle = draws.weights, draws.circle
    if weights is None and circle is None:
        return (yield from read_plain(draws, r, joint, scatter, measure))
    moments = MomentsReduction(draws.lengths)
    plain: FirstPass
    plain, weighted = yield from together(
        read_plain(draws, r, joint, scatter, measure), ask(draws.weighted(), moments)
    )
    mean = np.where(plain.moments.usable, weighted.mean, plain.mean)
    if circle:
        mean = np.where(circle.radians > 0, circle.centre, mean)
    scale = np.where(plain.moments.usable, 1 / plain.sd, 0)
    # The squares of √w·(x - μ̂) sum to the weighted variance.
    root_weighted = draws.map(_Deviation(mean, scale)).weighted(0.5)
    series, root_moments, products, chords = yield from together(
        # The checks go by the default estimate, whatever the method.
        read_plain(
            draws.map(_Deviation(mean, scale, circle)).weighted(),
            r,
            joint,
            measure=_measure_nothing if measure and r is not None else None,
        ),
        ask(root_weighted, moments),
        ask(root_weighted, ScatterReduction(draws.width, draws.total)) if scatter else known(None),
        ask(draws.map(circle.chords).weighted(0.5), moments) if circle else known(None),
    )
    square_about_zero = root_moments.sd**2 + root_moments.mean**2 * draws.total / (
        draws.total - 1 or 1
    )
    sd = plain.sd * np.sqrt(square_about_zero)
    if circle:
        chord_squares = chords.mean**2 + chords.sd**2 * (draws.total - 1) / draws.total
        sd = np.where(circle.radians > 0, circle.sd(chord_squares), sd)
    influence = Influence(mean, sd, series, ratio=series.sd * plain.sd / sd)
    weighted_scatter = _about_zero(plain.scatter, products) if plain.scatter else None
    return replace(plain, influence=influence, scatter=weighted_scatter)


def _about_zero(plain: ScatterState, root_weighted: ScatterState) -> ScatterState:
    """The `plain` state, with the weighted cross-products in the place of its own.

    Those are the uncentred products of √w·(x - μ̂), whose state is `root_weighted`. The plain
    sample stays, since it shows how the draws were rounded.
    """
    centred = root_weighted.scatter
    products = centred.products + centred.count * np.outer(centred.mean, centred.mean)
    return replace(plain, scatter=replace(centred, products=products))
