"""The batch sums that the first pass keeps: how many, of what size, and how pieces of them join."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.formulas import batch_sizes
from mcmcse_dask.formulas.multiscale import MOST_MEANS

# Enough for a batch size near the best at any length, in 130 kB for each parameter.
KEPT_BATCHES = MOST_MEANS
_BATCHES_PER_PARAMETER, _BATCHES_PER_WALKER = 8, 256
_SMALL_PIECE = 64  # batches


def kept_batches(joint_width: int, walkers: int = 0) -> int:
    """The most batch sums that are kept of each parameter.

    A matrix of `joint_width` parameters needs more batches than that. The mean of an ensemble's
    `walkers` is a single series, so each of them needs enough for an estimate.
    """
    return max(KEPT_BATCHES, _BATCHES_PER_PARAMETER * joint_width, _BATCHES_PER_WALKER * walkers)


def base_size_of(lengths: Ints, joint_width: int = 0, ensemble: bool = False) -> int:
    """The size of the batches whose sums are kept, for chains of these `lengths`.

    It does not depend on how the draws were cut into blocks, so neither does any result.
    """
    walkers = len(lengths) if ensemble else 0
    return batch_sizes.base_size_for(lengths, kept_batches(joint_width, walkers))


def batch_edges(lengths: Ints, base_size: int) -> Ints:
    """The index of each chain's first whole batch, with the chains end to end; then the total."""
    return np.concatenate([[0], (lengths // base_size).cumsum()])


@dataclass(frozen=True)
class Sums:
    """(chain, batch, parameter) sums of some chains from `chain` on, from batch `first` on.

    The batch at either end may be partial.
    """

    chain: int
    first: int
    values: Floats

    @property
    def stop(self) -> int:
        """The batch after the last."""
        return self.first + int(self.values.shape[1])

    def merge(self, other: Self) -> list[Self]:
        """These sums and the next. Only small ones are joined, so that no sum is copied often."""
        if other.chain != self.chain or self.values.shape[1] + other.values.shape[1] > _SMALL_PIECE:
            return [self, other]
        return [self.joined([self, other])]

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        """Consecutive pieces of the same chains, as one."""
        first = pieces[0]
        chains, _, width = first.values.shape
        values = np.zeros((chains, pieces[-1].stop - first.first, width))
        for piece in pieces:
            values[:, piece.first - first.first : piece.stop - first.first] += piece.values
        return cls(first.chain, first.first, values)

    def coarsened(self, factor: int) -> Self:
        """The sums of batches that are `factor` times as long."""
        chains, count, width = self.values.shape
        lead = self.first % factor  # the batches of the first long one that come before these
        values = np.zeros((chains, ceil_divide(lead + count, factor), width))
        for start in range(min(factor, count)):
            one_of_each = self.values[:, start::factor]
            first = (lead + start) // factor
            values[:, first : first + one_of_each.shape[1]] += one_of_each
        return type(self)(self.chain, self.first // factor, values)
