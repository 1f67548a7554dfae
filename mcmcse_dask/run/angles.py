"""Parameters that are angles."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.run.layout import Layout


@dataclass(frozen=True, eq=False)
class Circle:
    """For each parameter, the `radians` in one of its units, or 0 if it is no angle; the circular
    mean; and the length R̄ of the mean of its unit vectors.

    As a transform, it moves each angle by whole turns to within half a turn of its mean.
    """

    radians: Floats
    centre: Floats
    resultant: Floats

    def sd(self, chord_squares: Floats) -> Floats:
        """The circular sd, √(-2 ln R̄), in each angle's own units.

        `chord_squares` is the mean of (2·sin((x - centre)/2))², in radians, which is 2·(1 - R̄). It
        keeps its digits where the angles lie so close together that R̄ rounds to 1.
        """
        near_one = np.log1p(-chord_squares / 2)
        log_resultant = np.where(self.resultant > 0.5, near_one, np.log(self.resultant))
        return np.asarray(np.sqrt(-2 * log_resultant) / self.radians)

    def chords(self, values: Floats, columns: slice) -> Floats:
        """2·sin((x - centre)/2) of each (chain, draw, parameter) angle x, taken in radians."""
        return 2 * np.sin((values - self.centre[columns]) * self.radians[columns] / 2)

    def take(self, places: list[int]) -> "Circle":
        return Circle(self.radians[places], self.centre[places], self.resultant[places])

    def __call__(self, values: Floats, columns: slice) -> Floats:
        turns = self.radians[columns] / (2 * np.pi)
        whole = np.round((values - self.centre[columns]) * turns)
        return np.where(turns > 0, values - whole / np.where(turns > 0, turns, 1), values)


def radians_in(layout: Layout, circular: Any) -> Floats:
    """From names of variables or of elements, or a mapping from those to their periods."""
    names = [circular] if isinstance(circular, str) else circular
    periods = names if isinstance(names, Mapping) else dict.fromkeys(names, 2 * np.pi)
    variables = np.repeat(
        [shape.name for shape in layout.shapes], [shape.width for shape in layout.shapes]
    )
    radians = np.zeros(layout.width)
    for name, period in periods.items():
        if not (which := (variables == name) | (layout.labels == name)).any():
            raise unknown(
                "name in circular", name, dict.fromkeys([*variables.tolist(), *layout.labels])
            )
        if not isinstance(period, Real) or not 0 < float(period) < np.inf:
            raise InputError(f"The period of {name} must be a positive number, not {period!r}.")
        radians[which] = 2 * np.pi / float(period)
    return radians
