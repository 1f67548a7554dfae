"""Chains that share their randomness, and so hold less than they seem to."""

import numpy as np

from mcmcse_dask.base.errors import listing
from mcmcse_dask.diagnostics.case import Case, Finding, worst_of
from mcmcse_dask.kernels.compiled import Bools, Ints
from mcmcse_dask.kernels.stretches import TIE

# Twins are told by their moments. Among more or shorter chains, counts could match by chance.
_MOST_FOR_TWINS, _SHORTEST_FOR_TWINS = 32, 100
_STRICTER = 10  # times, since a χ² is only roughly the law of the signs
_ADVICE = (
    "Give each chain its own seed. If these are the walkers of an ensemble, or chains that swap "
    "states, analyse one of them or their mean."
)


def _twins(case: Case) -> Ints:
    """The chains that are copies of another."""
    draws, moments, usable = case.draws, case.first_pass.moments, case.first_pass.usable
    mobile = case.evidence.runs[0].max(0)[usable] < draws.lengths.min() / 2
    if (
        draws.chains > _MOST_FOR_TWINS
        or draws.lengths.min() < _SHORTEST_FOR_TWINS
        or not mobile.any()
    ):
        return np.arange(0)
    some = np.flatnonzero(usable)[np.argsort(~mobile, kind="stable")[:8]]
    marks = np.hstack([moments.chain_means[:, some], moments.chain_variances[:, some]])
    return np.flatnonzero((np.abs(marks[:, None] - marks).max(2) < TIE).sum(1) > 1)


def check(case: Case, among: Bools) -> Finding | None:
    if case.draws.ensemble or not among.any():
        return None
    if len(twins := _twins(case)):
        names = listing(case.draws.chain_names[twins])
        message = f"Chains {names} are not independent: each is a copy of another."
        return Finding(np.flatnonzero(among), twins, message, _ADVICE, explains=True)
    surprise, inflation = case.evidence.concordance
    if not (found := among & (surprise > case.bar(_STRICTER))).any():
        return None
    j = worst_of(found, inflation)
    return Finding(
        np.flatnonzero(found),
        np.arange(case.draws.chains),
        f"The chains are not independent: they rise and fall together in {case.named(found)}. The "
        f"steps of {case.label(j)} agree {inflation[j]:.1f} times as much as chance would have it.",
        _ADVICE,
        explains=True,
        example=j,
    )
