"""Every check, in the order in which they have their say."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.checks import (
    burn_in,
    chains_disagree,
    combinations,
    dependent_chains,
    divergences,
    drift,
    energy,
    few_points,
    heavy_tails,
    interleaved,
    log_density,
    rare_states,
    rounding,
    stuck,
    swapped_axes,
    too_short,
    tree_depth,
    weak,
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
    interleaved.CHECK,
    rounding.CHECK,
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
# With one of these in the parameters, whatever is made of them has it too.
_SPREADING = {swapped_axes.KIND, interleaved.KIND, dependent_chains.KIND, *log_density.KINDS} - {
    too_short.KIND
}
# The checks of points that are no Markov chain.
_WITHOUT_A_CHAIN = (weights.CHECK, rounding.CHECK, replace(too_short.CHECK, rule=few_points.rule))
_MEND_FIRST = "That may follow from the problem above, so mend that first."


def measure_problems(chains: SegmentedChains) -> dict[str, Any]:
    """The statistic of every check, for the first pass to work out."""
    measures = [check.measure for check in KINDS.values() if check.measure]
    measures += [combinations.measure, rare_states.measure]
    return {name_of(measure): measure(chains) for measure in measures}


def measure_all(chains: SegmentedChains) -> dict[str, Any]:
    """As `measure_problems`, with what a verdict needs to name the weak estimates."""
    return measure_problems(chains) | {name_of(weak.measure): weak.measure(chains)}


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
def run_checks(
    evidence: Evidence, kinds: Collection[str] = KINDS, ignore: Collection[str] = ()
) -> list[Problem]:
    """The problems that the checks of these `kinds` find, at most one of each.

    The parameters come first, then the log density, and then combinations. The later ones have no
    say after a problem that would set them off, unless the user chose to `ignore` it.
    """
    problems = check_each(evidence, kinds)
    if evidence.draws.nested:
        return problems
    if of_density := log_density.evidence_of(evidence):
        more = check_each(of_density, log_density.KINDS & set(kinds))
        problems = [_with_longer_burn(problem, more) for problem in problems]
        if not _spreads(problems, ignore):
            found = {problem.kind for problem in problems}
            problems += [log_density.as_problem_of_the_run(p) for p in more if p.kind not in found]
    if not _spreads(problems, ignore):
        problems += _of_combinations(problems, evidence, kinds, ignore)
    return problems


def _spreads(problems: list[Problem], ignore: Collection[str]) -> bool:
    """Whether one of the `problems` would show in whatever is made of the draws, and counts."""
    return any(problem.kind in _SPREADING and problem.kind not in ignore for problem in problems)


def _of_combinations(
    problems: list[Problem], evidence: Evidence, kinds: Collection[str], ignore: Collection[str]
) -> list[Problem]:
    """The problem of a combination, if one has a kind that is not yet among the `problems`."""
    found = {problem.kind for problem in problems}
    new_kinds = (combinations.KINDS & set(kinds)) - found
    if too_short.KIND in found - set(ignore):
        # A slow parameter makes combinations wander. But chains that lie apart along a ridge make
        # its parameters look slow, and more draws would not mend that.
        new_kinds &= {chains_disagree.KIND}
    if not new_kinds:
        return []
    excused = np.zeros(evidence.draws.width, bool)
    for problem in problems:
        if problem.kind in ignore and problem.kind in {*_SPREADING, too_short.KIND}:
            excused[list(problem.places)] = True
    of_combination = combinations.rule(replace(evidence, explained=excused), new_kinds)
    return [of_combination] if of_combination else []


def _with_longer_burn(problem: Problem, of_density: list[Problem]) -> Problem:
    """The parameters' `problem`; but a burn-in gets the log density's advice, if that is longer."""
    for other in of_density:
        if other.kind == problem.kind and other.burn > problem.burn:
            return replace(problem, burn=other.burn, advice=other.advice)
    return problem


@np.errstate(all="ignore")
def check_each(evidence: Evidence, kinds: Collection[str]) -> list[Problem]:
    """The problems of these `kinds` in the sampler's statistics, or in single parameters."""
    problems: dict[str, Problem] = {}
    explained = np.zeros(evidence.draws.width, bool)
    for check in _WITHOUT_A_CHAIN if evidence.draws.nested else CHECKS:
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
