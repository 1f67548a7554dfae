"""Hamiltonian trajectories that left their energy level, where the sampler cannot explore."""

import re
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
_NEAR_ZERO = 0.25  # of its mean; a scale that makes a funnel comes at least this near to 0
_LOG_SCALE = re.compile(r"(log|ln)_?(tau|sigma|sd|scale|var)|(tau|sigma|sd|scale)_log", re.I)
# Neither the count nor the place of a few divergences tells the harmless from the harmful.
_ADVICE = (
    "Sample again with a higher target acceptance rate, such as 0.95 or 0.99, and another seed. "
    "The estimates may be biased: once a new run has no divergences, "
    'mc.agree(old, new, ignore="divergences") tells whether they moved.'
)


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


def _small_scales(evidence: Evidence, suspects: Ints, shifts: Floats) -> Ints:
    """The `suspects` that look like a scale, or its log, and are small at the divergent draws."""
    least = evidence.first_pass.rescaling.undone(evidence.moments.low)
    is_scale = (least > 0) & (least < _NEAR_ZERO * evidence.first_pass.mean)
    small = [
        j
        for j in suspects
        if shifts[j] < 0 and (is_scale[j] or _LOG_SCALE.match(evidence.label(j)))
    ]
    return np.array(small, np.int64)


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
    advice = _ADVICE
    if len(scales := _small_scales(evidence, suspects, shifts)):
        advice = (
            f"The sampler diverges where {evidence.label(scales[0])} is small: if that sets a "
            f"hierarchical scale, use the non-centred form. {advice}"
        )
    return evidence.problem(KIND, message, advice, parameters=suspects, chains=chains)


CHECK = Check(
    KIND,
    headline="The sampler diverged.",
    consequence="These estimates may be biased.",
    severity=2,
    rule=rule,
    caption="Where divergent draws crowd together, the sampler cannot get through.",
    panels=("pairs", "trace"),
)
