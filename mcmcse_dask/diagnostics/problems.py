"""The kinds of problem, and the order in which the checks have their say."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import (
    ConvergenceWarning,
    InputError,
    InputWarning,
    MCSEWarning,
    printable,
    unknown,
)
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.case import Case, Finding
from mcmcse_dask.diagnostics.checks import (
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
from mcmcse_dask.kernels.compiled import Bools


@dataclass(frozen=True)
class Problem:
    """Something that is wrong with a run.

    Attributes
    ----------
    kind : str
        Such as ``"burn-in"``. A run has at most one problem of each kind.
    parameters, chains : tuple
        The labels of those that show it. Either is empty if it points at none.
    message : str
        What was found, with the evidence.
    advice : str
        What to do.
    blocking : bool
        Whether it keeps the run from being `ok`.
    """

    kind: str
    parameters: tuple[str, ...]
    chains: tuple[Any, ...]
    message: str
    advice: str
    blocking: bool

    @property
    def tag(self) -> str:
        return self.kind if self.blocking else f"{self.kind}, not blocking"

    def __str__(self) -> str:
        return f"{self.message} {self.advice}"


@dataclass(frozen=True)
class Kind:
    headline: str
    blocking: bool = True
    category: type[MCSEWarning] = ConvergenceWarning


TOO_SHORT, STUCK, HEAVY_TAILS, SWAPPED_AXES = "too-short", "stuck", "heavy-tails", "swapped-axes"
# Worst first.
KINDS = {
    SWAPPED_AXES: Kind("The axes look swapped.", category=InputWarning),
    "divergences": Kind("The sampler diverged."),
    STUCK: Kind("The sampler got stuck."),
    "chains-disagree": Kind("The chains disagree."),
    "burn-in": Kind("The run includes its burn-in."),
    "drift": Kind("The run is still drifting."),
    "dependent-chains": Kind("The chains are not independent."),
    "energy": Kind("The sampler explores too slowly."),
    "weights": Kind("A few draws have most of the weight."),
    TOO_SHORT: Kind("The run is too short to judge."),
    HEAVY_TAILS: Kind("Some tails are heavy.", blocking=False),
    "tree-depth": Kind("Some trajectories were cut short.", blocking=False),
}
# A cause comes before what it would also set off, so that it is said once.
_CHECKS: list[tuple[str, Callable[[Case, Bools], Finding | None]]] = [
    ("divergences", divergences.check),
    ("energy", energy.check),
    ("tree-depth", tree_depth.check),
    ("weights", weights.check),
    (SWAPPED_AXES, swapped_axes.check),
    ("dependent-chains", dependent_chains.check),
    (STUCK, stuck.check),
    ("burn-in", burn_in.check),
    ("chains-disagree", chains_disagree.check),
    ("drift", drift.check),
    ("drift", drift.check_end),
    ("burn-in", burn_in.check_unsettled),
    (HEAVY_TAILS, heavy_tails.check),
    (TOO_SHORT, too_short.check),
]
_MEND_FIRST = "That may follow from the problem above, so mend that first."


def check_kinds(ignore: Any) -> tuple[str, ...]:
    if not isinstance(ignore, Iterable | None):
        raise InputError(f"ignore must be a list of kinds of problem, not {ignore!r}.")
    kinds = (ignore,) if isinstance(ignore, str) else tuple(ignore or ())
    for kind in kinds:
        if kind not in tuple(KINDS):
            raise unknown("kind of problem", kind, KINDS)
    return kinds


@np.errstate(all="ignore")
def findings(case: Case, kinds: Collection[str] = KINDS) -> dict[str, Finding]:
    """By kind, worst first."""
    found, among = dict[str, Finding](), case.first_pass.usable
    for kind, check in _CHECKS:
        if kind in kinds and kind not in found and (finding := check(case, among)):
            found[kind], among = finding, among & ~np.asarray(finding.explains)
    return {kind: found[kind] for kind in KINDS if kind in found}


def as_problems(
    case: Case, found: Mapping[str, Finding], ignore: Collection[str] = ()
) -> tuple[Problem, ...]:
    blocking = [kind for kind in found if KINDS[kind].blocking and kind not in ignore]
    problems = [
        Problem(
            kind,
            tuple(case.draws.layout.labels[finding.parameters]),
            tuple(case.draws.chain_names[finding.chains].tolist()),
            printable(finding.message),
            _MEND_FIRST if kind == TOO_SHORT and set(blocking) - {kind} else finding.advice,
            kind in blocking,
        )
        for kind, finding in found.items()
    ]
    return tuple(sorted(problems, key=lambda problem: not problem.blocking))


def warn_of(problems: Iterable[Problem], messages: Messages, ignore: Collection[str] = ()) -> None:
    for problem in problems:
        messages.add(str(problem), None if problem.kind in ignore else KINDS[problem.kind].category)


def without(problems: Iterable[Problem], messages: Messages) -> Messages:
    """The other messages, for wherever the problems are shown in their own right."""
    told = set(map(str, problems))
    return Messages([entry for entry in messages.entries if entry[0] not in told])
