"""The draws of NaN at the end of a growing chain, which are padding unless a draw follows them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats


@dataclass(frozen=True)
class HeldBack:
    """Some `count` draws that are NaN, but for a few `numbers`, such as those of integer variables.

    Each of those is [draw, parameter, value], so that JSON can hold it.
    """

    count: int = 0
    numbers: list[list[float]] = field(default_factory=list)

    def then(self, rows: Floats) -> Self:
        """These draws, followed by some (draw, parameter) `rows`."""
        draw, parameter = np.nonzero(~np.isnan(rows))
        more = np.column_stack([self.count + draw, parameter, rows[draw, parameter]])
        return type(self)(self.count + len(rows), self.numbers + more.tolist())

    def rows(self, width: int) -> Floats:
        """The draws as (draw, parameter), for so many parameters."""
        rows = np.full((self.count, width), np.nan)
        for draw, parameter, value in self.numbers:
            rows[int(draw), int(parameter)] = value
        return rows
