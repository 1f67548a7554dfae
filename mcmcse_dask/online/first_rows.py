"""The first rows that a monitor is given, which may show that they cycle through walkers."""

from dataclasses import dataclass, field

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.formulas.interleaving import SAMPLE_ROWS, Period, period_of, sample_columns


@dataclass
class FirstRowsKept:
    """A few columns of one `chain`'s first `rows`, if they are `wanted`.

    A saved state has only their period. That is `known` again until new rows can take its place.
    """

    wanted: bool = True
    known: Period | None = None
    chain: int | None = None
    rows: list[Floats] = field(default_factory=list)
    count: int = 0
    _judged: int = 0

    def add(self, chain: int, rows: Floats) -> None:
        """Take a chain's next (draw, parameter) `rows`, as far as they are needed."""
        if self.chain is None:
            self.chain = chain
        if self.wanted and chain == self.chain and self.count < SAMPLE_ROWS:
            self.rows.append(rows[: SAMPLE_ROWS - self.count, sample_columns(rows.shape[1])])
            self.count += len(self.rows[-1])

    def period(self, width: int) -> Period | None:
        """The period of the rows so far, in a run of `width` parameters."""
        is_from_saved_state = self.known is not None and not self._judged
        if self.count > self._judged and not (is_from_saved_state and self.count < SAMPLE_ROWS):
            self.known = period_of(np.vstack(self.rows), sample_columns(width))
            self._judged = self.count
        return self.known if self.wanted else None
