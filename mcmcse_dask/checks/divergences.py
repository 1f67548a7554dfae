"""Hamiltonian trajectories that left their energy level, where the sampler cannot explore."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.checks.evidence import Check, Evidence
from mcmcse_dask.checks.problem import Problem

KIND = "divergences"
# A parameter is named if its divergent draws lie this many sds, and errors, from the rest,
_LEAST_SHIFT, _LEAST_Z = 0.25, 2.0
# and at least this share as far as those of the furthest parameter.
_NEARLY_AS_FAR = 0.75
_MOST_NAMED = 5


def _shifts(evidence: Evidence) -> Floats:
    """How many sds the mean of the divergent draws lies above each parameter's mean."""
    unweighted, divergent_mean = (
        replace(evidence.first_pass, influence=None),
        evidence.sampler.divergent_mean,
    )
    if divergent_mean is None:
        return np.zeros(evidence.draws.width)
    return np.nan_to_num(unweighted.masked((divergent_mean - unweighted.mean) / unweighted.sd))


def _suspects(evidence: Evidence, shifts: Floats) -> Ints:
    """The places of the parameters whose `shifts` stand out, the furthest first."""
    distances = np.abs(shifts)
    largest_z_by_chance = max(_LEAST_Z, np.sqrt(2 * np.log(evidence.count)))
    by_chance = largest_z_by_chance / np.sqrt(max(evidence.sampler.located, 1))
    least = max(_LEAST_SHIFT, by_chance, _NEARLY_AS_FAR * distances.max())
    furthest = np.argsort(-distances, kind="stable")[:_MOST_NAMED]
    return np.asarray(furthest[distances[furthest] >= least])


def rule(evidence: Evidence) -> Problem | None:
    """Any divergence is a problem."""
    sampler = evidence.sampler
    if not sampler.divergences.any():
        return None
    chains, shifts = sampler.chains[sampler.divergences > 0], _shifts(evidence)
    message = (
        f"{sampler.divergences.sum():,} of {sampler.steps.sum():,} steps diverged, in "
        f"{evidence.in_chains(chains)}."
    )
    if len(suspects := _suspects(evidence, shifts)):
        j = suspects[0]
        message += (
            f" They point at {evidence.named(suspects)}: at those draws, {evidence.label(j)} is "
            f"{abs(shifts[j]):.1f} sd {'above' if shifts[j] > 0 else 'below'} its mean."
        )
    return evidence.problem(
        KIND,
        message,
        "The sampler misses part of the target, and more draws will not mend that. Reparameterise "
        "(for a hierarchical scale, use the non-centred form), or raise the target acceptance "
        "rate.",
        parameters=suspects,
        chains=chains,
    )


CHECK = Check(
    KIND,
    headline="The sampler diverged.",
    severity=2,
    rule=rule,
    caption="Where divergent draws crowd together, the sampler cannot get through.",
    panels=("pairs", "trace"),
)
