"""The error of an sd: that of the mean of (x - μ̂)², over twice the sd."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.run.angles import Circle
from mcmcse_dask.run.draws import Draws


@dataclass(frozen=True, eq=False)
class _Squares:
    """((x - mean)/sd)². For an angle, the cosine that moves its circular variance as much."""

    mean: Floats
    sd: Floats
    circle: Circle | None

    def __call__(self, values: Floats, columns: slice) -> Floats:
        gaps = values - self.mean[columns]
        if (circle := self.circle) is not None:
            turn = circle.radians[columns]
            chord = 2 * np.sin(gaps * turn / 2) / (turn * np.sqrt(circle.resultant[columns]))
            gaps = np.where(turn > 0, chord, gaps)
        return np.asarray((gaps / self.sd[columns]) ** 2)


def sd_errors(
    draws: Draws, first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[tuple[Floats, Variances]]:
    """A second read. The variances are those of the squares."""
    squared = draws.map(_Squares(first_pass.mean, first_pass.sd, draws.circle))
    squares = yield from read_first_pass(squared, spec.sizing_r)
    found = yield from variances(squares, spec, messages)
    return first_pass.masked(first_pass.sd * squares.standard_error(found.tau) / 2), found
