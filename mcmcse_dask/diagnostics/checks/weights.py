"""Importance weights with so heavy a tail that a few draws decide all (Vehtari et al. 2024)."""

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding
from mcmcse_dask.kernels.compiled import Bools
from mcmcse_dask.kernels.pareto import pareto_shape

_MOST_SHAPE = 0.7


def check(case: Case, among: Bools) -> Finding | None:
    if case.draws.weights is None or not among.any():
        return None
    weights = case.draws.weights.flat
    shape, most = pareto_shape(weights), min(_MOST_SHAPE, 1 - 1 / np.log10(len(weights)))
    if not shape > most:
        return None
    return Finding(
        np.arange(0),
        np.arange(0),
        f"The importance weights have a Pareto k of {shape:.2f}, and it should be below "
        f"{most:.2f}. The largest has {weights.max() / len(weights):.1%} of the weight.",
        "The draws miss where the target lies. Sample from something closer to it, or wider.",
    )
