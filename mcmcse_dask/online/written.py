"""How much of a store its sampler has surely written.

This asks more than where a chain ends: variables are written one by one, so all must be there.
"""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ends import chain_ends
from mcmcse_dask.run.sampler import ENERGY, LOG_DENSITY
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.zarr_arrays import ZarrArray


def written_rows(rows: Floats, variables: list[Variable]) -> list[int]:
    """For each variable, how many of a store's (draw, parameter) `rows` are surely written.

    Integers may well equal their fill value, so they are taken to lag the floats by two chunks at
    most.
    """
    edges = np.cumsum([variable.shape.width for variable in variables])
    parts = zip(variables, np.split(rows, edges[:-1], axis=1), strict=True)
    ends = [(variable.stored, _filled(variable.stored, values)) for variable, values in parts]
    end_of_floats = min((end for stored, end in ends if stored.dtype.kind == "f"), default=0)
    return [
        end if stored.dtype.kind == "f" else max(end, end_of_floats - 2 * stored.chunks[1])
        for stored, end in ends
    ]


def _filled(stored: Stored, values: Floats) -> int:
    """How many of one variable's (draw, parameter) `values` precede the first unwritten row.

    A row with a NaN is unwritten. So are rows of the array's fill value where they run to the end,
    or, in floats, for as long as a chunk.
    """
    fill = stored.array.unwritten if isinstance(stored.array, ZarrArray) else np.nan
    filled = np.flatnonzero((values != fill).any(1))
    follows_a_hole = np.diff(filled, prepend=-1) > stored.chunks[1]
    if stored.dtype.kind == "f":
        filled = filled[~np.logical_or.accumulate(follows_a_hole)]
    first_nan = np.flatnonzero(np.isnan(values).any(1)).min(initial=len(values))
    return int(min(filled.max(initial=-1) + 1, first_nan))


def written_statistics(statistics: Floats | None, count: int, view: Draws) -> int:
    """How many of `count` new draws have their (draw, 4) sampler `statistics` written too.

    An unwritten flag reads as no divergence, so it is the energy that tells. That and the log
    density may really be missing, so they are only waited for at the end of the rows, and for two
    chunks at most. A log density that is later still is set to NaN.
    """
    if statistics is None:
        return count
    ready = count
    if energy := view.statistics.by_role.get("energy"):
        with_energy = int(chain_ends(statistics[None, :, ENERGY : ENERGY + 1])[0])
        if count - with_energy <= 2 * energy.stored.chunks[1]:
            ready = with_energy
    if view.statistics.log_density:
        variable, sign = view.statistics.log_density
        with_density = _filled(variable.stored, sign * statistics[:, LOG_DENSITY:])
        statistics[with_density:, LOG_DENSITY] = np.nan
        if count - with_density <= 2 * variable.stored.chunks[1]:
            ready = min(ready, with_density)
    return ready
