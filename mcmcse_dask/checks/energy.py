"""Momentum resampling that explores the energy levels too slowly (Betancourt 2016)."""

from mcmcse_dask.checks.evidence import Check, Evidence
from mcmcse_dask.checks.problem import Problem

KIND = "energy"
_LEAST_BFMI = 0.3
_FEWEST_ENERGIES = 20


def rule(evidence: Evidence) -> Problem | None:
    """The energy changes too slowly in a chain whose E-BFMI is low."""
    sampler = evidence.sampler
    low = (sampler.bfmi < _LEAST_BFMI) & (sampler.energies >= _FEWEST_ENERGIES)
    if not low.any():
        return None
    return evidence.problem(
        KIND,
        f"The energy changes too slowly in {evidence.in_chains(sampler.chains[low])}: the E-BFMI "
        f"is as low as {sampler.bfmi[low].min():.2f}, and should be above {_LEAST_BFMI}.",
        "The sampler may never reach the tails. Reparameterise the model, or give it priors with "
        "lighter tails.",
        chains=sampler.chains[low],
    )


CHECK = Check(
    KIND,
    headline="The sampler explores too slowly.",
    severity=8,
    rule=rule,
    caption="The energy should forget its level within a few steps.",
    panels=("energy",),
)
