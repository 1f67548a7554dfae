"""A mean or a spread that keeps changing as the run goes on."""

import numpy as np

from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.kernels.compiled import Bools, Floats

_LEAST_CHANGE = 0.05  # sds, from start to end


def _shares(case: Case) -> Floats:
    tests = (case.evidence.of_means, case.evidence.of_spreads)
    return np.array(
        [
            t.trend_share * (t.trend > case.bar(2)) * (np.abs(t.change) > _LEAST_CHANGE)
            for t in tests
        ]
    )


def drift_share(case: Case) -> Floats:
    """The share of the stretches' variance that a drift explains; 0 where there is none."""
    return np.asarray(_shares(case).max(0))


def check(case: Case, among: Bools) -> Finding | None:
    shares = _shares(case)
    if not (found := among & (shares > 0).any(0)).any():
        return None
    j = worst_of(found, shares.max(0))
    what, tests = (
        ("mean", case.evidence.of_means) if shares[0, j] else ("spread", case.evidence.of_spreads)
    )
    change = tests.change[j]
    return Finding(
        np.flatnonzero(found),
        np.arange(case.draws.chains),
        f"Drift in {case.named(found)}: the {what} of {case.label(j)} "
        f"{'rises' if change > 0 else 'falls'} by {abs(change):.2g} sd from start to end.",
        "The run has not settled. If the traces level off, drop what comes before; if "
        "not, look for a parameter that the data do not identify, or a sampler that still adapts.",
        explains=found,
        example=j,
    )


def check_end(case: Case, among: Bools) -> Finding | None:
    """A chain that jumps away so late that no trend shows it."""
    surprise, gaps = case.evidence.departures
    leaves = (surprise > case.bar(2 * case.draws.chains)) & among
    if not leaves.any():
        return None
    found, j = np.asarray(leaves.any(0)), worst_of(np.asarray(leaves.any(0)), surprise.max(0))
    chains = np.flatnonzero(leaves.any(1))
    return Finding(
        np.flatnonzero(found),
        chains,
        f"Drift in {case.named(found)}: at the end of {case.in_chains(chains)}, {case.label(j)} "
        f"has moved {abs(gaps[surprise[:, j].argmax(), j]):.2g} sd from where it was.",
        "It may have found another mode, or broken down. Look at the traces, and start a chain "
        "from there.",
        explains=found,
        example=j,
    )
