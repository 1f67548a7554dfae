"""Telling a discrete parameter's visit to a rare state from a burn-in.

An indicator that is seldom 1 is then many sds from its mean, wherever in the run that falls.
"""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Bools
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.reductions.segments import SegmentedChains

_ROUNDING = 1e-6  # relative


@dataclass(frozen=True)
class States:
    """Of the parameters that mostly repeat their value: which have just `two` values, and which
    reach both ends of their range `again` in the second halves of the chains."""

    two: Bools
    again: Bools


def measure(chains: SegmentedChains) -> States:
    """What the moments and the ranges say of each parameter's states."""
    moments, total = chains.moments, chains.total
    low, high = (np.array([moments.low, moments.high]) - moments.mean) * moments.scale
    # Only two values give the most variance that a range allows (Bhatia & Davis 2000).
    two = np.abs(-low * high * total / max(total - 1, 1) - 1) < _ROUNDING
    again = (chains.late_low <= low + TIE) & (chains.late_high >= high - TIE)
    return States(two & ~chains.continuous, again & ~chains.continuous)


def is_a_visit(evidence: Evidence, odd_starts: Bools) -> Bools:
    """For each parameter, whether its (chain, parameter) `odd_starts` are visits to a rare state.

    They are if few chains have one, and the run comes to that state again. Where there are just two
    states, and other chains to compare with, it need not.
    """
    states, chains = evidence.measured(measure), evidence.draws.chains
    in_few_chains = odd_starts.any(0) & (odd_starts.sum(0) <= max(chains // 2, 1))
    comes_again = states.again & (evidence.whole_ends > 0)
    is_indicator = states.two & (evidence.whole_ends == 2) & (chains > 1)
    return np.asarray(in_few_chains & (comes_again | is_indicator))
