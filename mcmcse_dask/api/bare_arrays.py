"""A short way to the default τ of a small array, for the many calls of a simulation study.

The usual way reads, selects, plans and allows for every awkward case, which for a small array
takes longer than the estimate does. This one takes only what is in no way awkward.
"""

from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, frozen
from mcmcse_dask.engine.one_block import FEW_VALUES
from mcmcse_dask.estimators.parts.first_pass import out_of_range
from mcmcse_dask.estimators.parts.record import least_tau
from mcmcse_dask.formulas.batches import Batches
from mcmcse_dask.formulas.multiscale import MOST_MEANS, Multiscale
from mcmcse_dask.kernels.compiled import Workload, working_on
from mcmcse_dask.kernels.copies import standardise_into
from mcmcse_dask.kernels.sweep import sweep
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.reductions.moments import FEWEST_DRAWS

# A mean that is further than so many sds from 0 may hide rounding, or cost the spread its digits.
_NEAR_ZERO = 1e3


@np.errstate(all="ignore")
def unchecked_tau(x: Any) -> tuple[Floats, int] | None:
    """Each parameter's default τ, shaped like one draw, and the number of draws.

    It is None unless `x` is a small NumPy array of floats whose axes are in no doubt, and all its
    parameters are finite and vary.
    """
    if type(x) is not np.ndarray or x.dtype.kind != "f" or not 0 < x.size <= FEW_VALUES:
        return None
    run = from_array(x, None)
    stored = run.variables[0].stored
    chains, length, *shape = stored.shape
    total = chains * length
    if run.messages.entries or not FEWEST_DRAWS <= total <= MOST_MEANS:
        return None
    values = frozen(stored.orient(x).reshape(chains, length, -1))
    with working_on(Workload(x.size)):
        tau = _default_tau(values)
    return None if tau is None else (tau.reshape(shape)[()], total)


def _default_tau(values: Floats) -> Floats | None:
    """The τ of each parameter of (chain, draw, parameter) `values`; None if one is awkward."""
    chains, length, width = values.shape
    total, edges = chains * length, np.arange(chains + 1) * length
    by_chain = sweep(values, edges[:2], length, 0)
    mean = by_chain.mean[0].sum(0) / chains
    between_squares = length * ((by_chain.mean[0] - mean) ** 2).sum(0)
    variance = (by_chain.squares[0].sum(0) + between_squares) / (total - 1)
    sd = np.sqrt(variance)
    # With a mean that is near 0 in sds, the sd stands for the size of the draws.
    if not (np.abs(mean) < _NEAR_ZERO * sd).all() or out_of_range(-sd, sd).any():
        return None
    standard = np.empty((total, width))
    standardise_into(values, (0, length), 0, mean, 1 / sd, standard, edges[:-1])
    between = between_squares / variance / (chains - 1)
    estimate = Multiscale.of(Batches(standard.T, edges, size=1), between, length)
    return np.maximum(estimate.variance, least_tau(total))
