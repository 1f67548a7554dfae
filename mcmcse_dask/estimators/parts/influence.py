"""The first pass of any draws. Weights and angles make the estimate more than a plain mean.

Its error is then that of the mean of another series, which takes a second read: w·(x - μ̂) for
weighted draws, and sin(x - μ̂)/R̄ for angles.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.engine.statistic import Analysis, ask, known, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass, Influence, read_plain, read_scatter
from mcmcse_dask.formulas.matrices import entrywise
from mcmcse_dask.formulas.moments import Scatter
from mcmcse_dask.formulas.tiling import Tiling
from mcmcse_dask.reductions.first_pass import Measure
from mcmcse_dask.reductions.moments import MomentsReduction
from mcmcse_dask.reductions.scatter import ScatterState
from mcmcse_dask.reductions.segments import SegmentedChains
from mcmcse_dask.reductions.tiles import TiledScatter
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
    tiling: Tiling | None = None,
) -> Analysis[FirstPass]:
    """The first pass over any `draws`, with an `Influence` if they have weights or angles.

    The arguments are those of `read_plain`. The checks and R-hat always see the chains as they were
    drawn.
    """
    circle = draws.circle
    if draws.weights is None and circle is None:
        return (yield from read_plain(draws, r, joint, scatter, measure, tiling))
    plain: FirstPass
    plain, weighted = yield from together(
        read_plain(draws, r, joint, scatter, measure, tiling),
        ask(draws.weighted(), MomentsReduction(draws.lengths)),
    )
    mean = np.where(plain.moments.usable, weighted.mean, plain.mean)
    if circle:
        mean = np.where(circle.radians > 0, circle.centre, mean)
    unit = np.where(plain.moments.usable, plain.sd, 0 * plain.sd)
    # The checks go by the default estimate, whatever the method.
    of_series = _measure_nothing if measure and r is not None else None
    influence, products = yield from together(
        read_influence(draws, mean, unit, r, joint, of_series, tiling),
        read_scatter(_root_weighted(draws, mean, unit), tiling, draws.total)
        if scatter
        else known(None),
    )
    weighted_scatter = _about_zero(plain.scatter, products.scatter) if plain.scatter else None
    return replace(plain, influence=influence, scatter=weighted_scatter)


def _scale_of(unit: Floats) -> Floats:
    """1/unit, and 0 for a degenerate parameter, whose unit is 0 or NaN."""
    return np.where(unit > 0, 1 / unit, 0)


def _root_weighted(draws: Draws, mean: Floats, unit: Floats) -> Draws:
    """√w·(x - μ̂) in this `unit`. Its squares sum to the weighted variance."""
    return draws.map(_Deviation(mean, _scale_of(unit))).weighted(0.5)


def influence_series(draws: Draws, mean: Floats, unit: Floats) -> Draws:
    """The series, in this `unit`, whose mean has the error of the `draws`' estimate, `mean`."""
    return draws.map(_Deviation(mean, _scale_of(unit), draws.circle)).weighted()


def read_influence(
    draws: Draws,
    mean: Floats,
    unit: Floats,
    r: int | None,
    joint: bool = False,
    measure: Measure | None = None,
    tiling: Tiling | None = None,
) -> Analysis[Influence]:
    """The `Influence` of weighted or circular `draws` that have this `mean`, from one read.

    Each parameter is taken in its `unit`, which is about its sd. The other arguments are those of
    `read_plain`, for the influence series.
    """
    circle, moments = draws.circle, MomentsReduction(draws.lengths)
    series, root_moments, chords = yield from together(
        read_plain(influence_series(draws, mean, unit), r, joint, measure=measure, tiling=tiling),
        ask(_root_weighted(draws, mean, unit), moments),
        ask(draws.map(circle.chords).weighted(0.5), moments) if circle else known(None),
    )
    square_about_zero = root_moments.sd**2 + root_moments.mean**2 * draws.total / (
        draws.total - 1 or 1
    )
    sd = unit * np.sqrt(square_about_zero)
    if circle:
        chord_squares = chords.mean**2 + chords.sd**2 * (draws.total - 1) / draws.total
        sd = np.where(circle.radians > 0, circle.sd(chord_squares), sd)
    return Influence(mean, sd, series, ratio=series.sd * unit / sd)


def _plus_product(entries: Floats, by_row: Floats, by_column: Floats) -> Floats:
    return entries + by_row * by_column


def _about_zero(
    plain: ScatterState | TiledScatter, centred: Scatter
) -> ScatterState | TiledScatter:
    """The `plain` state, with the weighted cross-products in the place of its own.

    Those are the uncentred products of √w·(x - μ̂), whose scatter is `centred`. The plain sample
    stays, since it shows how the draws were rounded.
    """
    products = entrywise(_plus_product, centred.products, np.sqrt(centred.count) * centred.mean)
    return replace(plain, scatter=replace(centred, products=products))
