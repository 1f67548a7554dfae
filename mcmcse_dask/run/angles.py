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
    """The circular means of the parameters that are angles. Each array has one value a parameter.

    As a transform, it moves each angle by whole turns to within half a turn of its mean.

    Attributes
    ----------
    radians
        The radians in one of the parameter's units, or 0 if it is no angle.
    centre
        The circular mean, in those units.
    resultant
        The length R̄ of the mean of the angle's unit vectors.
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
        """The circular means of only the parameters at `places`."""
        return Circle(self.radians[places], self.centre[places], self.resultant[places])

    def __call__(self, values: Floats, columns: slice) -> Floats:
        """(chain, draw, parameter) values, with each angle within half a turn of its mean.

        `columns` says which parameters they are. Those that are no angles stay as they are.
        """
        turns_per_unit = self.radians[columns] / (2 * np.pi)
        is_angle = turns_per_unit > 0
        whole_turns = np.round((values - self.centre[columns]) * turns_per_unit)
        unwrapped = values - whole_turns / np.where(is_angle, turns_per_unit, 1)
        return np.where(is_angle, unwrapped, values)


def radians_in(layout: Layout, circular: Any) -> Floats:
    """For each parameter, the radians in one of its units; or 0 if `circular` does not name it.

    `circular` has names of variables or of elements, which are then in radians, or maps such
    names to their periods.
    """
    names = [circular] if isinstance(circular, str) else circular
    periods = names if isinstance(names, Mapping) else dict.fromkeys(names, 2 * np.pi)
    variable_names = np.repeat(
        [shape.name for shape in layout.shapes], [shape.width for shape in layout.shapes]
    )
    radians = np.zeros(layout.width)
    for name, period in periods.items():
        is_named = (variable_names == name) | (layout.labels == name)
        if not is_named.any():
            known = dict.fromkeys([*variable_names.tolist(), *layout.labels])
            raise unknown("name in circular", name, known)
        if not isinstance(period, Real) or not 0 < float(period) < np.inf:
            raise InputError(f"The period of {name} must be a positive number, not {period!r}.")
        radians[is_named] = 2 * np.pi / float(period)
    return radians
