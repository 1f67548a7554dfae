"""The density at a quantile, on which its error rests, and the bandwidth of its kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.formulas.bandwidths import bandwidths, reach_of
from mcmcse_dask.reductions.indicators import KernelSums
from mcmcse_dask.run.draws import Draws


@dataclass(frozen=True)
class Density:
    """The `DensitySums` at each parameter's quantile `est`, by a kernel of this `bandwidth`.

    `mass` and `moment` are NaN where they would have taken a read of their own.
    """

    est: Floats
    bandwidth: Floats
    mass: Floats
    moment: Floats
    ties: Floats


# For each quantile: the density there, and the first pass over the series 1{x ≤ ξ}.
Located = list[tuple[Density, FirstPass]]


def read_density(draws: Draws, est: Floats, bandwidth: Floats) -> Analysis[Density]:
    """The density at each parameter's `est`, from a read of the draws."""
    sums = yield from ask(draws, KernelSums(est, bandwidth, draws.weights))
    return Density(est, bandwidth, *sums)


def rough_shares(shares: Sequence[float], centres: Floats, total: float) -> Floats:
    """The shares whose quantiles set the bandwidths, in the order that `Rough.of` takes them.

    Each of the `centres` is one of the `shares`, or that of its exact rank among `total` draws.
    """
    reach = np.array([reach_of(q, total) for q in shares])
    return np.concatenate([centres - reach, centres + reach, [0.25, 0.75]])


class Rough(NamedTuple):
    """The (quantile, parameter) values a reach `below` and `above` each quantile, and the `iqr`."""

    below: Floats
    above: Floats
    iqr: Floats

    @classmethod
    def of(cls, quantiles: Floats) -> Self:
        """From the (share, parameter) `quantiles` at the `rough_shares`."""
        *around, lower_quartile, upper_quartile = quantiles
        below, above = np.split(np.array(around), 2)
        return cls(below, above, upper_quartile - lower_quartile)

    def bandwidths(self, sd: Floats, total: float, automatic: bool) -> Floats:
        """The bandwidth of each (quantile, parameter). Unless `automatic`, it is Silverman's."""
        spacings = self.above / 2 - self.below / 2 if automatic else np.zeros_like(self.above)
        return bandwidths(sd, total, spacings, self.iqr)
