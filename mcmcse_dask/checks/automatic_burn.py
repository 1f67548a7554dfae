"""What ``burn="auto"`` drops."""

from collections.abc import Callable

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import burn_in, log_density
from mcmcse_dask.checks.evidence import Evidence


def burn_in_of(evidence: Evidence) -> int:
    """The draws of each chain that are burn-in. A start that has not settled does not count."""
    if evidence.draws.nested:
        return 0
    problems = (
        burn_in.rule(each) for each in (evidence, log_density.evidence_of(evidence)) if each
    )
    return max((problem.burn for problem in problems if problem), default=0)


def automatic_burn(burn_in_after: Callable[[int], int], shortest: int) -> int:
    """The burn at which no burn-in is left, or else half of the `shortest` chain.

    A wild start can hide a milder one behind it, so `burn_in_after` is asked after each cut how
    many of the remaining draws are burn-in.
    """
    burn, allowed = 0, burn_in.cuts(shortest // 2)
    while allowed and burn < allowed[-1] and (more := burn_in_after(burn)):
        burn = next((cut for cut in allowed if cut >= burn + more), allowed[-1])
    return burn


def note_burn(burn: int, messages: Messages) -> None:
    """Say what ``burn="auto"`` did."""
    if burn:
        messages.add(f"Dropped the first {burn:,} draws of each chain as burn-in.")
    else:
        messages.add("Found no burn-in, and dropped no draws.")
