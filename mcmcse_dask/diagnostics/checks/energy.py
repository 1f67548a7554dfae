"""Momentum resampling that explores the energy levels too slowly (Betancourt 2016)."""

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding
from mcmcse_dask.kernels.compiled import Bools

_LEAST_BFMI = 0.3
_FEWEST_ENERGIES = 20


def check(case: Case, among: Bools) -> Finding | None:
    places, counts = case.sampler.each("energies")
    bfmi = case.sampler.each("changes")[1] / case.sampler.each("squares")[1]
    if not (low := (bfmi < _LEAST_BFMI) & (counts >= _FEWEST_ENERGIES)).any():
        return None
    return Finding(
        np.arange(0),
        places[low],
        f"The energy changes too slowly in {case.in_chains(places[low])}: the E-BFMI is as low as "
        f"{bfmi[low].min():.2f}, and should be above {_LEAST_BFMI}.",
        "The sampler may never reach the tails. Reparameterise the model, or give it priors with "
        "lighter tails.",
    )
