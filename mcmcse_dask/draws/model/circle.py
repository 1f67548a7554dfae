"""Parameters that are angles."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.draws.model.layout import Layout
from mcmcse_dask.kernels.compiled import Floats


@dataclass(frozen=True, eq=False)
class Circle:
    """For each parameter, the `radians` in one of its units, or 0 if it is no angle; the circular
    mean; and the length R̄ of the mean of its unit vectors.

    As a transform, it moves each angle by whole turns to within half a turn of its mean.
    """

    radians: Floats
    centre: Floats
    resultant: Floats

    @property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(-2 * np.log(self.resultant)) / self.radians)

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
