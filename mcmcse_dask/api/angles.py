"""Finding the circular means, about which angles are then unwrapped."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmcse_dask.draws.model.circle import Circle, radians_in
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.running import run
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.reductions.moments import MomentsReduction

# R̄ is taken as 1 - 1e-12 at most, and sds below 1e-6 radians are beyond its precision anyway.
_LONGEST = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class _Projection:
    radians: Floats
    onto: Callable[[Floats], Floats]

    def __call__(self, values: Floats, columns: slice) -> Floats:
        return self.onto(values * self.radians[columns])


def _circle(draws: Draws, radians: Floats) -> Analysis[Circle]:
    moments = MomentsReduction(draws.lengths)
    sides = (
        ask(draws.map(_Projection(radians, onto)).weighted(), moments) for onto in (np.cos, np.sin)
    )
    plain, cosine, sine = yield from together(ask(draws, moments), *sides)
    angle = np.arctan2(sine.mean, cosine.mean)
    # Angles that are never negative get a mean that is not either.
    centre = np.where(plain.low >= 0, angle % (2 * np.pi), angle) / radians
    centre = np.where(radians > 0, np.where(plain.high > plain.low, centre, plain.low), 0)
    return Circle(radians, centre, np.minimum(np.hypot(sine.mean, cosine.mean), _LONGEST))


def unwrapped(draws: Draws, circular: Any, progress: bool | None) -> Draws:
    """It takes a read of its own."""
    if not circular:
        return draws
    circle = run(_circle(draws, radians_in(draws.layout, circular)), progress)
    return replace(draws.map(circle), circle=circle)
