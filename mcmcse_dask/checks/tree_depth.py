"""Trajectories that were cut short. That wastes time, but biases nothing."""

from mcmcse_dask.checks.evidence import Check, Evidence
from mcmcse_dask.checks.problem import Problem

KIND = "tree-depth"
_MOST_SATURATED = 0.01  # of the steps


def rule(evidence: Evidence) -> Problem | None:
    """The sampler is inefficient if many steps reached the maximum tree depth."""
    sampler = evidence.sampler
    saturated, steps = sampler.saturated.sum(), sampler.steps.sum()
    if saturated <= _MOST_SATURATED * steps:
        return None
    chains = sampler.chains[sampler.saturated > 0]
    return evidence.problem(
        KIND,
        f"{saturated / steps:.1%} of the steps reached the maximum tree depth, in "
        f"{evidence.in_chains(chains)}.",
        "That costs time, not accuracy. Raise the maximum, or rescale the parameters.",
        chains=chains,
    )


CHECK = Check(
    KIND,
    headline="Some trajectories were cut short.",
    severity=12,
    rule=rule,
    caption="Each of these steps took the most time that was allowed.",
    panels=("saturation",),
    blocking=False,
)
