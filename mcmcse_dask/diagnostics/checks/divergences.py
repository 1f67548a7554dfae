"""Hamiltonian trajectories that left their energy level, where the sampler cannot explore."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding
from mcmcse_dask.kernels.compiled import Bools, Floats, Ints

# Parameters are named if their divergent draws lie this many sds, and errors, from the rest...
_LEAST_SHIFT, _LEAST_SCORE = 0.25, 2.0
# ...and at least this share as far as the furthest's.
_NEARLY, _MOST_NAMED = 0.75, 5


def _suspects(case: Case) -> tuple[Ints, Floats]:
    first_pass, sampler = replace(case.first_pass, influence=None), case.sampler
    if sampler.divergent_mean is None:
        return np.arange(0), np.zeros(0)
    shift = np.nan_to_num(
        first_pass.masked((sampler.divergent_mean - first_pass.mean) / first_pass.sd)
    )
    order = np.argsort(-np.abs(shift), kind="stable")[:_MOST_NAMED]
    by_chance = max(_LEAST_SCORE, np.sqrt(2 * np.log(case.count))) / np.sqrt(sampler.located)
    far = np.abs(shift[order]) >= max(_LEAST_SHIFT, by_chance, _NEARLY * np.abs(shift).max())
    return order[far], shift[order[far]]


def check(case: Case, among: Bools) -> Finding | None:
    places, counts = case.sampler.each("divergences")
    if not counts.any():
        return None
    chains, steps = places[counts > 0], case.sampler.each("count")[1].sum()
    suspects, shifts = _suspects(case)
    message = f"{counts.sum():,.0f} of {steps:,.0f} steps diverged, in {case.in_chains(chains)}."
    if len(suspects):
        message += (
            f" They point at {case.named(suspects)}: at those draws, {case.label(suspects[0])} is "
            f"{abs(shifts[0]):.1f} sd {'above' if shifts[0] > 0 else 'below'} its mean."
        )
    return Finding(
        suspects,
        chains,
        message,
        "The sampler misses part of the target, and more draws will not mend that. Reparameterise "
        "(for a hierarchical scale, use the non-centred form), or raise the target acceptance "
        "rate.",
    )
