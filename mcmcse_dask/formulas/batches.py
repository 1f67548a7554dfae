"""The means of consecutive batches of draws, and the estimates of Σ that they give."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.base.evaluating import persisted
from mcmcse_dask.formulas import tiled
from mcmcse_dask.formulas.tiling import Tiling
from mcmcse_dask.kernels.compiled import Workload, working_on
from mcmcse_dask.kernels.lags import batch_means, lag_products


@dataclass(frozen=True)
class BatchVariances:
    """For each parameter, two estimates of Σ_jj by batch means, and the batches behind them."""

    overall: Floats  # about the mean of all chains
    within: Floats  # about each chain's own mean
    count: Floats


def _coarsened(means: Floats, edges: list[int], factor: int, values_in_all: int) -> Floats:
    """The task that coarsens the (parameter, batch) `means` of some parameters."""
    with working_on(Workload(values_in_all, repeatable=True, announce=False)):
        return batch_means(means, np.array(edges), factor)


@dataclass(frozen=True)
class Batches:
    """Centred means of batches of `size` draws, as (parameter, batch).

    The chains lie end to end: chain c has the batches from `edges[c]` to `edges[c + 1]`. The loops
    work on many parameters at once, so they are quickest if `means` is the transpose of an array in
    C's order, as the first pass makes it.
    """

    means: Floats
    edges: Ints
    size: int

    @property
    def count(self) -> int:
        """The number of batches in all chains."""
        return int(self.edges[-1])

    @property
    def counts(self) -> Ints:
        """The number of batches in each chain."""
        return self.edges[1:] - self.edges[:-1]

    def in_half(self, second: bool) -> Bools:
        """Which batches lie in the first, or the `second`, half of their chain.

        The middle one of an odd number is in neither.
        """
        counts = self.counts
        place = np.arange(self.count) - np.repeat(self.edges[:-1], counts)
        if second:
            return place >= np.repeat(counts - counts // 2, counts)
        return place < np.repeat(counts // 2, counts)

    def of_parameters(self, which: Bools) -> Self:
        """The batches of the parameters that `which` marks."""
        return (
            self
            if which.all()
            else replace(self, means=self.means.T.take(np.flatnonzero(which), axis=1).T)
        )

    def coarsen(self, factor: int) -> Self:
        """Batches that are `factor` times as long. What is left over in a chain is dropped."""
        edges = np.append(0, np.cumsum(self.counts // factor))
        return type(self)(batch_means(self.means, self.edges, factor), edges, self.size * factor)

    def pooled(self) -> Self:
        """One chain of the chains' sums, scaled to have the same Σ if they were independent."""
        count = int(self.counts.min())
        firsts = self.edges[:-1]
        sums = np.zeros((len(self.means), count))
        for first in firsts:
            sums += self.means[:, first : first + count]
        return type(self)(sums / np.sqrt(len(firsts)), np.array([0, count]), self.size)

    def between_chains(self) -> Floats:
        """Each parameter's Σ_jj by batch means, with whole chains as the batches."""
        counts = self.counts[self.counts > 0]
        chain_sums = np.add.reduceat(self.means, counts.cumsum() - counts, axis=1)
        return np.asarray(self.size * (chain_sums**2 / counts).sum(1) / max(len(counts) - 1, 1))

    def autocovariances(self, lags: int) -> Floats:
        """The autocovariances of the batch means at lags 0 to `lags`, as (lag, parameter)."""
        return lag_products(np.ascontiguousarray(self.means), self.edges, 0, lags) / self.count

    def covariance(self) -> Floats:
        """The batch means estimate of Σ, as (parameter, parameter)."""
        return self.means @ self.means.T * (self.size / (self.count - 1))

    def tiled_covariance(self, factor: int, tiling: Tiling) -> Floats:
        """The `covariance`, in tiles, of batches `factor` times as long as these.

        Their `means` are a Dask array, whose chunks each have all the batches of some parameters.
        """
        means: Any = self.means
        count = int((self.counts // factor).sum())
        if factor > 1:
            chunks = (means.chunks[0], (count,))
            arguments = (self.edges.tolist(), factor, means.size)
            means = means.map_blocks(_coarsened, *arguments, chunks=chunks, meta=np.empty((0, 0)))
        products = tiled.gram(means, tiling.sides, tiling.task)
        covariance: Floats = persisted(products * (self.size * factor / (count - 1)))
        return covariance

    def variances(self, sizes: Ints) -> BatchVariances:
        """Σ_jj by batch means, at each parameter's one of `sizes`: a multiple of `self.size`."""
        squares, between, count, chains = np.zeros((4, len(sizes)))
        for size in np.unique(sizes).tolist():
            which = sizes == size
            factor = size // self.size
            counts = self.counts // factor
            counts = counts[counts > 0]  # Chains that are shorter than a batch are left out.
            if not len(counts):
                continue
            means = batch_means(self.of_parameters(which).means, self.edges, factor)
            chain_sums = np.add.reduceat(means, counts.cumsum() - counts, axis=1)
            squares[which] = np.einsum("jb,jb->j", means, means)
            between[which] = (chain_sums**2 / counts).sum(1)
            count[which], chains[which] = counts.sum(), len(counts)
        within = squares - between
        return BatchVariances(
            sizes * squares / (count - 1), sizes * within / (count - chains), count
        )
