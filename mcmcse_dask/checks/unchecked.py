"""What the checks could not look at."""

from mcmcse_dask.checks import chains_disagree, combinations, divergences, energy, log_density
from mcmcse_dask.checks.evidence import Evidence

NO_CHAIN = "convergence"
_NOT_RECORDED = "no usable record"
# For each name in `Diagnosis.unchecked`: how a sentence calls it, and why it can be unchecked.
IN_WORDS = {
    NO_CHAIN: ("burn-in, drift, mixing and whether runs agree", "this is not a Markov chain"),
    divergences.KIND: ("divergences", _NOT_RECORDED),
    energy.KIND: ("energy", _NOT_RECORDED),
    "log density": ("the log density", _NOT_RECORDED),
    chains_disagree.KIND: ("whether chains agree", "there is only one"),
    "combinations": ("combinations of parameters", "too few draws"),
    "ridges": (
        "narrow ridges",
        f"that takes at most {combinations.MOST_WHITENED} parameters, and "
        f"{combinations.DRAWS_TO_WHITEN} draws for each",
    ),
}


def unchecked(evidence: Evidence) -> tuple[str, ...]:
    """The names of what could not be looked at in this run."""
    sampler, draws = evidence.sampler, evidence.draws
    if draws.nested:
        return (NO_CHAIN,)
    several = evidence.count > 1
    halves = combinations.enough_draws(evidence)
    missing = {
        divergences.KIND: sampler.flagged.sum() < draws.total or draws.statistics.lost,
        energy.KIND: not sampler.energies.any(),
        "log density": log_density.evidence_of(evidence) is None,
        chains_disagree.KIND: draws.chains == 1,
        "combinations": several and not halves,
        "ridges": several and halves and not combinations.can_whiten(evidence),
    }
    return tuple(name for name in IN_WORDS if missing.get(name))
