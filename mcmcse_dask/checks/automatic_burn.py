"""What ``burn="auto"`` drops."""

from collections.abc import Callable

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import burn_in
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.estimators.parts.first_pass import FirstPass


def burn_in_of(first_pass: FirstPass) -> int:
    """The draws of each chain that are burn-in. A start that has not settled does not count."""
    problem = burn_in.rule(Evidence(first_pass))
    return problem.burn if problem else 0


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
