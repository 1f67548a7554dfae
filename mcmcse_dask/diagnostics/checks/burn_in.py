"""A start that is not yet from the target."""

from collections.abc import Callable

import numpy as np

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.kernels.compiled import Bools
from mcmcse_dask.kernels.transients import NOTABLE

# The first draws, and the first stretch's mean and rms, by their size and by their rank.
_TESTS = 5
# More is dropped than is seen to be out of line, since a transient fades rather than ends.
_MARGIN = 1.5
_FAR = 3  # sds, from which the distance is the thing to say


def cuts(limit: int) -> list[int]:
    """The burns that are ever chosen, up to `limit`: 2, 3, 4, 6, 8, 12, ... So a monitor can keep
    the draws between them apart."""
    return [cut for k in range(limit.bit_length()) for cut in (2 << k, 3 << k) if cut <= limit]


def _started_badly(case: Case) -> Bools:
    return case.first_pass.usable & (case.evidence.transients.surprise > case.bar(_TESTS))


def _burn(case: Case, which: Bools) -> int:
    """Never more than half of the shortest chain."""
    half, wanted = (
        int(case.draws.lengths.min()) // 2,
        _MARGIN * case.evidence.transients.length[which].max(),
    )
    nearest = min(cuts(int(2 * wanted) + 2), key=lambda cut: abs(np.log(cut / wanted)))
    return min(nearest, half)


def burn_in(case: Case) -> int:
    """The draws that `burn="auto"` drops. A start that has not settled is left to the checks."""
    found = _started_badly(case) & case.evidence.transients.settles
    return _burn(case, found) if found.any() else 0


def check(case: Case, among: Bools) -> Finding | None:
    return _finding(case, among & _started_badly(case) & case.evidence.transients.settles)


def check_unsettled(case: Case, among: Bools) -> Finding | None:
    """A start that lasts so long would mostly have been called a drift by now."""
    return _finding(case, among & _started_badly(case))


def _finding(case: Case, found: Bools) -> Finding | None:
    if not found.any():
        return None
    transients, draws, burn = case.evidence.transients, case.draws, _burn(case, found)
    j, outside = worst_of(found, transients.length), transients.outside[:, found].any(1)
    chains = np.flatnonzero(outside) if outside.any() else np.arange(draws.chains)
    length, distance = int(transients.length[j]) * draws.thin, transients.distance[j]
    how = (
        f"is up to {float(f'{distance:.2g}'):,g} sd away"
        if distance > _FAR
        else "is unlike the rest"
    )
    where = f", in {case.in_chains(chains)}" * (draws.chains > 1)
    advised = draws.burnt + burn * draws.thin
    when = f"{length:,} draws" if length > 1 else "draw"
    return Finding(
        np.flatnonzero(found),
        chains,
        f"Burn-in in {case.named(found)}{where}: {case.label(j)} {how} in the first {when}.",
        f'Drop the start of each chain: burn={advised}, or burn="auto" '
        f"(--burn {advised} in a shell).",
        # Others that start a little oddly, and settle as soon, have the same cause.
        explains=found | (transients.surprise > NOTABLE) & (transients.length <= burn),
        burn=burn,
        example=j,
    )


def automatic_burn(left_after: Callable[[int], int], shortest: int) -> int:
    """Drop what is `left_after` each burn, since a wild start can hide a milder one behind it."""
    burn, allowed = 0, cuts(shortest // 2)
    while allowed and burn < allowed[-1] and (more := left_after(burn)):
        burn = next((cut for cut in allowed if cut >= burn + more), allowed[-1])
    return burn


def note_burn(burn: int, messages: Messages) -> None:
    found = f"Dropped the first {burn:,} draws of each chain as burn-in."
    messages.add(found if burn else "Found no burn-in, and dropped no draws.")
