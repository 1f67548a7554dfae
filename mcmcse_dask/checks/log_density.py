"""The sampler's log density, which is checked as a parameter is.

It is a function of every parameter, so it can show a fault in those that were not saved.
"""

from dataclasses import replace

from mcmcse_dask.checks import burn_in, chains_disagree, drift, stuck, too_short
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.problem import Problem

# The other checks are of how the chains were made, or of a mean that nobody wants to know.
KINDS = {stuck.KIND, burn_in.KIND, chains_disagree.KIND, drift.KIND, too_short.KIND}


def evidence_of(evidence: Evidence) -> Evidence | None:
    """The evidence on a run's log density; or None unless that is known, finite and varies.

    It shares the level of each test with the parameters.
    """
    first_pass = evidence.log_density
    if first_pass is None or not first_pass.usable.all():
        return None
    return Evidence(
        first_pass, least_ess=evidence.least_ess, level=evidence.level, others=evidence.count
    )


def as_problem_of_the_run(problem: Problem) -> Problem:
    """A problem of the log density, without what would point at a row of the run's table."""
    return replace(problem, parameters=(), places=(), explained=(), of_log_density=True)
