"""The points of nested sampling, if their weights leave too few of them to judge an error by."""

import numpy as np

from mcmcse_dask.checks import too_short
from mcmcse_dask.checks.evidence import Evidence, worst_of
from mcmcse_dask.checks.problem import Problem


def rule(evidence: Evidence) -> Problem | None:
    """Points that are no Markov chain are too few if an ESS is small, as a chain's would be."""
    least = max(evidence.least_ess, too_short.SHORT_RUN)
    small = evidence.candidates & (evidence.ess < least)
    if not small.any():
        return None
    j = worst_of(small, -evidence.ess)
    return evidence.problem(
        too_short.KIND,
        f"There are too few points for {evidence.named(small)}: {evidence.label(j)} has an ESS of "
        f"{np.floor(evidence.ess[j]):,.0f}, and an error needs {least:,.0f} to be trusted.",
        "Run the sampler again with more live points.",
        parameters=small,
        example=j,
        growth=max(least / evidence.ess[j], too_short.LEAST_GROWTH),
    )
