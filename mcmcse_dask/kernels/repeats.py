"""Runs of draws that repeat the one before."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled


@dataclass(frozen=True)
class Repeats:
    """Of `count` draws of each (chain, parameter), with their `first` and `last` values.

    `runs` stacks how many draws repeat; the length of the run at each end; and the length and the
    start of the longest, or of the first such. It is None if nothing repeats.
    """

    count: int
    first: Floats
    last: Floats
    runs: Ints | None

    @classmethod
    def of(cls, values: Floats, repeated: bool) -> Self:
        runs = _runs(values) if repeated and values.shape[1] > 1 else None
        return cls(
            values.shape[1], values[:, 0].astype(np.float64), values[:, -1].astype(np.float64), runs
        )

    @property
    def stacked(self) -> Ints:
        none = np.array([0, 1, 1, 1, 0])[:, None, None]
        return np.broadcast_to(none, (5, *self.first.shape)) if self.runs is None else self.runs

    def merge(self, other: Self) -> Self:
        joined, count = self.last == other.first, self.count + other.count
        if self.runs is None and other.runs is None and not joined.any():
            return type(self)(count, self.first, other.last, None)
        left, right = self.stacked, other.stacked
        head = left[1] + joined * (left[1] == self.count) * right[1]
        tail = right[2] + joined * (right[2] == other.count) * left[2]
        longest = left[3:]
        seam = np.stack([joined * (left[2] + right[1]), self.count - left[2]])
        for later in (seam, np.stack([right[3], self.count + right[4]])):
            longest = np.where(later[0] > longest[0], later, longest)
        runs = np.stack([left[0] + right[0] + joined, head, tail, *longest])
        return type(self)(count, self.first, other.last, runs)

    def scaled(self, shift: Ints) -> Self:
        return replace(self, first=np.ldexp(self.first, shift), last=np.ldexp(self.last, shift))


@compiled
def _runs(x: Floats) -> Ints:
    chains, draws, width = x.shape
    runs = np.empty((5, chains, width), np.int64)
    repeats, head, run = (
        np.empty(width, np.int64),
        np.empty(width, np.int64),
        np.empty(width, np.int64),
    )
    longest, end = np.empty(width, np.int64), np.empty(width, np.int64)
    for chain in range(chains):
        for j in range(width):
            repeats[j], head[j], run[j], longest[j], end[j] = 0, 1, 1, 1, 1
        for t in range(1, draws):
            for j in range(width):
                same = x[chain, t, j] == x[chain, t - 1, j]
                run[j] = run[j] + 1 if same else 1
                repeats[j] += same
                head[j] += run[j] > t
                end[j] = t + 1 if run[j] > longest[j] else end[j]
                longest[j] = max(longest[j], run[j])
        for j in range(width):
            runs[0, chain, j], runs[1, chain, j], runs[2, chain, j] = repeats[j], head[j], run[j]
            runs[3, chain, j], runs[4, chain, j] = longest[j], end[j] - longest[j]
    return runs
