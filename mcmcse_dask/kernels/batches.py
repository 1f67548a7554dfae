"""Sums over consecutive batches of draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled
from mcmcse_dask.kernels.lags import lag_products


def batch_sums(values: Floats, start: int, size: int) -> Floats:
    """Sum a (chain, draw, parameter) block that begins at draw `start` into batches.

    The first and last batch may be partial: the neighbouring blocks hold the rest.
    """
    chains, draws, width = values.shape
    sums = np.zeros((chains, -(-(start % size + draws) // size), width))
    _add_batches(values, start % size, size, sums)
    return sums


@compiled
def _add_batches(values: Floats, lead: int, size: int, sums: Floats) -> None:
    for chain in range(values.shape[0]):
        for batch in range(sums.shape[1]):
            total, first = sums[chain, batch], batch * size - lead
            for draw in range(max(first, 0), min(first + size, values.shape[1])):
                row = values[chain, draw]
                for j in range(len(row)):
                    total[j] += row[j]


@dataclass(frozen=True)
class Batches:
    """Centred batch means, (parameter, batch), with the chains laid end to end."""

    means: Floats
    edges: Ints
    size: int

    @property
    def count(self) -> int:
        return int(self.edges[-1])

    def coarsen(self, factor: int) -> Self:
        """Join every `factor` batches of each chain; what is left over is dropped."""
        edges = np.append(0, np.cumsum(np.diff(self.edges) // factor))
        means = np.empty((len(self.means), edges[-1]))
        _coarsen(self.means, self.edges, factor, means)
        return type(self)(means, edges, self.size * factor)

    def autocovariances(self, lags: int) -> Floats:
        """Lags 0 to `lags`, as (lag, parameter)."""
        return lag_products(self.means, self.edges, 0, lags) / self.count

    def covariance(self) -> Floats:
        """The batch means estimate of Σ."""
        return self.means @ self.means.T * (self.size / (self.count - 1))

    def variances(self, sizes: Ints) -> tuple[Floats, Floats, Floats]:
        """With its own batch size for each parameter: Σ_jj, the same about each chain's own
        mean, and the number of batches."""
        squares, within, count, chains = np.zeros((4, len(sizes)))
        _squares(self.means, self.edges, sizes // self.size, squares, within, count, chains)
        return sizes * squares / (count - 1), sizes * within / (count - chains), count


@compiled
def _coarsen(fine: Floats, edges: Ints, factor: int, coarse: Floats) -> None:
    for j in range(len(fine)):
        row, out, filled = fine[j], coarse[j], 0
        for chain in range(len(edges) - 1):
            for first in range(edges[chain], edges[chain + 1] - factor + 1, factor):
                total = 0.0
                for mean in row[first : first + factor]:
                    total += mean
                out[filled] = total / factor
                filled += 1


@compiled
def _squares(
    fine: Floats,
    edges: Ints,
    factors: Ints,
    squares: Floats,
    within: Floats,
    count: Floats,
    chains: Floats,
) -> None:
    for j in range(len(fine)):
        row, factor = fine[j], factors[j]
        for chain in range(len(edges) - 1):
            seen, sums, square = 0, 0.0, 0.0
            for first in range(edges[chain], edges[chain + 1] - factor + 1, factor):
                total = 0.0
                for mean in row[first : first + factor]:
                    total += mean
                seen, sums, square = seen + 1, sums + total, square + total * total
            if seen:
                squares[j] += square / factor**2
                within[j] += (square - sums * sums / seen) / factor**2
                count[j] += seen
                chains[j] += 1
