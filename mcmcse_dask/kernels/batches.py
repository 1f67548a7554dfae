"""Sums over consecutive batches of draws."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled, inlined
from mcmcse_dask.kernels.lags import lag_products


@compiled
def transpose_into(
    out: Floats, edges: Ints, sums: Floats, corner: tuple[int, int], line: Floats, overlaps: bool
) -> None:
    """Put (chain, batch, parameter) sums into the (parameter, batch) array whose chains lie
    between `edges`, each times `line[0]` and plus `line[1]`. Batches past a chain's end drop.

    `corner` is the place of the sums' first batch, and the column of the first parameter. If that
    batch `overlaps` what was put there before, it adds to that.
    """
    first, column = corner
    for chain in range(len(sums)):
        start = edges[chain] + first
        count = min(sums.shape[1], edges[chain + 1] - start)
        for j in range(len(out) if overlaps and count > 0 else 0):
            out[j, start] += line[0, j] * sums[chain, 0, column + j]
        for tile in range(int(overlaps), count, 64):
            source = sums[chain, tile : min(tile + 64, count)]
            for j in range(len(out)):
                target, k = out[j, start + tile :], np.uint64(column + j)
                factor, offset = line[0, j], line[1, j]
                for t in range(len(source)):
                    target[t] = factor * source[t, k] + offset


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

    def pooled(self) -> Self:
        """One chain of the chains' sums, scaled to have the same Σ if they were independent."""
        count, firsts = int(np.diff(self.edges).min()), self.edges[:-1]
        sums = np.zeros((len(self.means), count))
        for first in firsts:
            sums += self.means[:, first : first + count]
        return type(self)(sums / np.sqrt(len(firsts)), np.array([0, count]), self.size)

    def autocovariances(self, lags: int) -> Floats:
        """Lags 0 to `lags`, as (lag, parameter)."""
        return lag_products(self.means, self.edges, 0, lags) / self.count

    def covariance(self) -> Floats:
        """The batch means estimate of Σ."""
        return self.means @ self.means.T * (self.size / (self.count - 1))

    def variances(self, sizes: Ints) -> tuple[Floats, Floats, Floats]:
        """With its own batch size for each parameter: Σ_jj, the same about each chain's own
        mean, and the number of batches."""
        squares, within, count, chains = found = np.zeros((4, len(sizes)))
        _squares(self.means, self.edges, sizes // self.size, found)
        return sizes * squares / (count - 1), sizes * within / (count - chains), count


@inlined
def _run_mean(row: Floats, first: int, factor: int) -> float:
    total = 0.0
    for t in range(np.uint64(first), np.uint64(first + factor)):  # unsigned: no wrap-around check
        total += row[t]
    return total * (1 / factor)


@compiled
def _coarsen(fine: Floats, edges: Ints, factor: int, coarse: Floats) -> None:
    for j in range(len(fine)):
        row, out, filled = fine[j], coarse[j], 0
        for chain in range(len(edges) - 1):
            for first in range(edges[chain], edges[chain + 1] - factor + 1, factor):
                out[filled] = _run_mean(row, first, factor)
                filled += 1


@compiled
def _squares(fine: Floats, edges: Ints, factors: Ints, found: Floats) -> None:
    for j in range(len(fine)):
        row, factor = fine[j], factors[j]
        for chain in range(len(edges) - 1):
            count, total, squares = 0, 0.0, 0.0
            for first in range(edges[chain], edges[chain + 1] - factor + 1, factor):
                mean = _run_mean(row, first, factor)
                count, total, squares = count + 1, total + mean, squares + mean * mean
            if count:
                found[0, j] += squares
                found[1, j] += squares - total * total / count
                found[2, j] += count
                found[3, j] += 1
