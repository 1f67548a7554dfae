"""Estimates that rest on few effective draws, in a run that is long enough as a whole."""

from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.checks.evidence import LEAST_ESS, Evidence
from mcmcse_dask.checks.heavy_tails import without_variance
from mcmcse_dask.formulas.multiscale import series_ess
from mcmcse_dask.formulas.segments import TIE
from mcmcse_dask.reductions.segments import SegmentedChains

_TAIL = 0.05
# Slow tails slow the mean too. So they are looked at only in so many parameters with the least ESS,
# and only if that is below so many times the limit, and below this share of the draws.
_SLOWEST, _TIMES_THE_LIMIT, _SHARE_OF_DRAWS = 16, 10, 0.7
# A rough ESS from so many batch means clears a tail if it is so many times the limit.
_PIECES, _MARGIN = 64, 3


@dataclass(frozen=True)
class Weak:
    """By label and least first, the small ESS of some `means`, and of the `tails` of others."""

    means: tuple[tuple[str, float], ...] = ()
    tails: tuple[tuple[str, float], ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        """The parameters that have either."""
        return tuple(label for label, _ in (*self.means, *self.tails))


def _slowest(ess: Floats, usable: Bools) -> Bools:
    """The few `usable` parameters with the least `ess`."""
    chosen = np.zeros(len(ess), bool)
    chosen[np.argsort(np.where(usable, ess, np.inf), kind="stable")[:_SLOWEST]] = True
    return chosen & usable


def measure(chains: SegmentedChains) -> Floats:
    """The tail ESS (Vehtari et al. 2021) of the slowest parameters if it may be small; else NaN.

    It is the lesser ESS of whether a batch mean is among the lowest 5%, and among the highest.
    """
    limit = min(_TIMES_THE_LIMIT * LEAST_ESS, _SHARE_OF_DRAWS * chains.total)
    chosen = _slowest(chains.ess, chains.moments.usable & (chains.ess < limit))
    tail_ess = np.full(chains.width, np.nan)
    if not chosen.any():
        return tail_ess
    means = chains.batches.means[chosen]
    ordered, count = np.sort(means), int(_TAIL * chains.batches.count)
    low, high = ordered[:, [count]], ordered[:, [-1 - count]]
    in_tails = np.vstack([means < low - TIE, means > high + TIE])
    if (suspect := _may_be_slow(in_tails)).any():
        ess = np.full(len(in_tails), np.nan)
        indicators = replace(chains.batches, means=in_tails[suspect].astype(np.float64))
        ess[suspect], _ = series_ess(indicators)
        tail_ess[chosen] = np.fmin(*ess.reshape(2, -1))
    return tail_ess


def _may_be_slow(in_tails: Bools) -> Bools:
    """Which (tail, batch) indicators may have a small ESS, by a quick and rough estimate."""
    pieces = min(_PIECES, in_tails.shape[1])
    length = in_tails.shape[1] // pieces
    shares = in_tails[:, : pieces * length].reshape(-1, pieces, length).mean(2)
    share = shares.mean(1)
    return np.asarray(pieces * share * (1 - share) < _MARGIN * LEAST_ESS * shares.var(1))


def weak_estimates(evidence: Evidence) -> Weak:
    """The means and the tails whose ESS is small. A mean with no variance has no ESS at all."""
    usable, ess = evidence.first_pass.usable, evidence.ess

    def listed(which: Bools, values: Floats) -> tuple[tuple[str, float], ...]:
        places = np.flatnonzero(which & (values < LEAST_ESS))
        return tuple((evidence.label(j), values[j]) for j in places[np.argsort(values[places])])

    if evidence.draws.nested:  # The tails are measured along a chain.
        return Weak(listed(usable, ess))
    # Each group of columns measured its own slowest, so more may be known than is used here.
    weak_means = usable & ~without_variance(evidence) & (ess < LEAST_ESS)
    of_tails = listed(_slowest(ess, usable) & ~weak_means, evidence.measured(measure))
    return Weak(listed(weak_means, ess), of_tails)
