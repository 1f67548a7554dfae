"""The first pass of any draws. Weights and angles make the estimate more than a plain mean.

Its error is then that of the mean of another series, which takes a second read: w·(x - μ̂) for
weighted draws, and sin(x - μ̂)/R̄ for angles.
"""

from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.draws.model.circle import Circle
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, known, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass, Influence, read_plain
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.reductions.moments import MomentsReduction
from mcmcse_dask.reductions.scatter import ScatterReduction, ScatterState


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


def read_first_pass(
    draws: Draws,
    r: int | None = None,
    joint: bool = False,
    scatter: bool = False,
    evidence: bool = False,
) -> Analysis[FirstPass]:
    """As `read_plain`. The checks and R-hat always see the chains as they were drawn."""
    weights, circle = draws.weights, draws.circle
    if weights is None and circle is None:
        return (yield from read_plain(draws, r, joint, scatter, evidence))
    moments = MomentsReduction(draws.lengths)
    plain: FirstPass
    plain, weighted = yield from together(
        read_plain(draws, r, joint, scatter, evidence), ask(draws.weighted(), moments)
    )
    mean = np.where(plain.moments.usable, weighted.mean, plain.mean)
    mean = np.where(circle.radians > 0, circle.centre, mean) if circle else mean
    scale = np.where(plain.moments.usable, 1 / plain.sd, 0)
    roots = draws.map(_Deviation(mean, scale)).weighted(0.5)
    series, spread, products = yield from together(
        # With evidence, the default estimate is wanted whatever the method.
        read_plain(
            draws.map(_Deviation(mean, scale, circle)).weighted(),
            r,
            joint,
            evidence=evidence and r is not None,
        ),
        ask(roots, moments),
        ask(roots, ScatterReduction(draws.width, draws.total)) if scatter else known(None),
    )
    sd = plain.sd * np.sqrt(spread.sd**2 + spread.mean**2 * draws.total / (draws.total - 1 or 1))
    sd = np.where(circle.radians > 0, circle.sd, sd) if circle else sd
    influence = Influence(mean, sd, series, series.sd * plain.sd / sd)
    return replace(
        plain, influence=influence, scatter=plain.scatter and _about_zero(plain.scatter, products)
    )


def _about_zero(plain: ScatterState, roots: ScatterState) -> ScatterState:
    """The weighted cross-products, with the plain sample that shows the draws' rounding."""
    found = roots.scatter
    products = found.products + found.count * np.outer(found.mean, found.mean)
    return replace(plain, scatter=replace(found, products=products))
