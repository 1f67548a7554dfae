"""Every check, in the order in which they have their say."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.checks import (
    burn_in,
    chains_disagree,
    dependent_chains,
    divergences,
    drift,
    energy,
    heavy_tails,
    stuck,
    swapped_axes,
    too_short,
    tree_depth,
    weights,
)
from mcmcse_dask.checks.evidence import Evidence, name_of
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.reductions.segments import SegmentedChains

# A cause comes before what it would also set off, so that it is said once.
CHECKS = (
    divergences.CHECK,
    energy.CHECK,
    tree_depth.CHECK,
    weights.CHECK,
    swapped_axes.CHECK,
    dependent_chains.CHECK,
    stuck.CHECK,
    burn_in.CHECK,
    chains_disagree.CHECK,
    drift.CHECK,
    burn_in.UNSETTLED,
    heavy_tails.CHECK,
    too_short.CHECK,
)
# The check of each kind of problem, worst first.
KINDS = {check.kind: check for check in sorted(CHECKS, key=lambda check: check.severity)}
_MEND_FIRST = "That may follow from the problem above, so mend that first."


def measure_all(chains: SegmentedChains) -> dict[str, Any]:
    """The statistic of every check, for the first pass to work out."""
    return {name_of(c.measure): c.measure(chains) for c in KINDS.values() if c.measure}


def parse_kinds(ignore: Any) -> tuple[str, ...]:
    """The argument `ignore` as a tuple of kinds of problem."""
    if not isinstance(ignore, Iterable | None):
        raise InputError(f"ignore must be a list of kinds of problem, not {ignore!r}.")
    kinds = (ignore,) if isinstance(ignore, str) else tuple(ignore or ())
    for kind in kinds:
        if kind not in tuple(KINDS):
            raise unknown("kind of problem", kind, KINDS)
    return kinds


@np.errstate(all="ignore")
def run_checks(evidence: Evidence, kinds: Collection[str] = KINDS) -> list[Problem]:
    """The problems that the checks of these `kinds` find, at most one of each."""
    problems: dict[str, Problem] = {}
    explained = np.zeros(evidence.draws.width, bool)
    for check in CHECKS:
        if check.kind in kinds and check.kind not in problems and (problem := check.rule(evidence)):
            problems[check.kind] = problem
            explained[list(problem.explained)] = True
            evidence = replace(evidence, explained=explained.copy())
    return list(problems.values())


def worst_first(problems: Iterable[Problem], ignore: Collection[str] = ()) -> tuple[Problem, ...]:
    """The problems as users see them: marked as blocking or not, and those that block first."""
    marked = [
        replace(problem, blocking=KINDS[problem.kind].blocking and problem.kind not in ignore)
        for problem in problems
    ]
    if any(problem.blocking and problem.kind != too_short.KIND for problem in marked):
        marked = [replace(p, advice=_MEND_FIRST) if p.kind == too_short.KIND else p for p in marked]
    return tuple(sorted(marked, key=lambda p: (not p.blocking, KINDS[p.kind].severity)))
