"""One "chain" whose rows cycle through several walkers, as in emcee's flat chain."""

from dataclasses import replace

import numpy as np

from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.checks.evidence import Check, Evidence
from mcmcse_dask.checks.problem import Problem

KIND = "interleaved"


def rule(evidence: Evidence) -> Problem | None:
    """The rows are interleaved if the first pass found a period in them."""
    period, draws = evidence.first_pass.period, evidence.draws
    if period is None or not evidence.candidates.any():
        return None
    walkers = period.walkers
    option = f"interleaved={walkers} (--interleaved {walkers})"
    if draws.thin > 1:  # Thinning takes every walker in turn, or only some of them.
        option = f"their number as interleaved=; with this thinning it is {walkers} or a multiple"
    problem = evidence.problem(
        KIND,
        f"The rows cycle through {walkers:,} walkers, which hides any that stray: in "
        f"{evidence.label(period.parameter)}, rows {walkers:,} apart have a correlation of "
        f"{period.correlation:.2f}, and nearer ones at most {period.nearer:.2f}.",
        f"If this is a flat chain, as emcee gives, pass {option}. If it is one chain that really "
        "cycles, say so with interleaved=1.",
        parameters=np.array([period.parameter]),
        explains=evidence.candidates,
    )
    return replace(problem, period=walkers)


CHECK = Check(
    KIND,
    headline="The rows look like interleaved walkers.",
    severity=1.2,
    rule=rule,
    caption="The autocorrelation of one chain falls with the lag. That of walkers has spikes.",
    panels=("trace", "autocorr"),
    category=InputWarning,
)
