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
    """The map from draws to ((x - mean)/sd)², whose mean has the relative error of a variance.

    For an angle, a scaled chord stands for x - mean, as its square moves the circular variance.
    """

    mean: Floats
    sd: Floats
    circle: Circle | None

    def __call__(self, values: Floats, columns: slice) -> Floats:
        """The standardised squares of (chain, draw, parameter) `values` of these `columns`."""
        gaps = values - self.mean[columns]
        circle = self.circle
        if circle is not None:
            radians_per_unit = circle.radians[columns]
            chord = (
                2
                * np.sin(gaps * radians_per_unit / 2)
                / (radians_per_unit * np.sqrt(circle.resultant[columns]))
            )
            gaps = np.where(radians_per_unit > 0, chord, gaps)
        return np.asarray((gaps / self.sd[columns]) ** 2)


def sd_errors(
    draws: Draws, first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[tuple[Floats, Variances]]:
    """The standard error of each parameter's sd, and the `Variances` of its squared deviations.

    The squares need the mean, so they take a second read.
    """
    squared = draws.map(_Squares(first_pass.mean, first_pass.sd, draws.circle))
    squares = yield from read_first_pass(squared, spec.sizing_r)
    of_squares = yield from variances(squares, spec, messages)
    return first_pass.masked(first_pass.sd * squares.standard_error(of_squares.tau) / 2), of_squares
