"""The sampler's statistics as a monitor takes them: (step, 4), with NaN where there are none.

The columns are `DIVERGING`, `ENERGY`, `SATURATED` and `LOG_DENSITY`.
"""

from collections.abc import Callable

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ranges import Ranges
from mcmcse_dask.run.sampler import ENERGY, LOG_DENSITY


def rows_from(view: Draws, count: int, read: Callable[[Ranges], Floats]) -> Floats | None:
    """The statistics of `count` steps of the run in `view`, or None if it has none.

    `read` gives the (step, column) values that some ranges select.
    """
    hamiltonian, log_density = view.sampler_view, view.log_density_view
    if not count or not (hamiltonian or log_density):
        return None
    rows = np.full((count, LOG_DENSITY + 1), np.nan)
    if hamiltonian:
        rows[:, :LOG_DENSITY] = view.statistics.to_rows(read(hamiltonian.ranges))
    if log_density and view.statistics.log_density:
        _, sign = view.statistics.log_density
        rows[:, LOG_DENSITY:] = sign * read(log_density.ranges)
    return rows


def sampler_rows(view: Draws, chain: int) -> Floats | None:
    """Read the statistics of the chain whose index in `view` is `chain`; None if it has none."""
    return rows_from(
        view, int(view.lengths[chain]), lambda ranges: np.vstack(list(ranges.rows(chain)))
    )


def hamiltonian_rows(rows: Floats | None, thin: int) -> Floats | None:
    """The (step, 3) statistics of a Hamiltonian sampler among `rows`, or None if there are none."""
    if rows is None or np.isnan(rows[:, :LOG_DENSITY]).all():
        return None
    steps = rows[:, :LOG_DENSITY].copy()
    if thin > 1:
        steps[:, ENERGY] = np.nan  # Thinned energies say nothing of the steps.
    return steps
