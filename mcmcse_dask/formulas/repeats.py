"""Runs of equal draws, in a form that merges from block to block."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.repeats import EqualRuns, equal_runs


@dataclass(frozen=True)
class Repeats:
    """The runs among `count` consecutive draws of each (chain, parameter).

    The first and last values tell whether a run goes on in the next block. `known_runs` is None
    where nothing repeats, which is the usual case and then costs nothing.
    """

    count: int
    first_value: Floats
    last_value: Floats
    known_runs: tuple[Ints, ...] | None

    @classmethod
    def of(cls, values: Floats, has_repeats: bool) -> Self:
        """The runs of equal draws in (chain, draw, parameter) `values`.

        They are looked for only if a sweep has said that the block `has_repeats`.
        """
        first, last = values[:, 0].astype(np.float64), values[:, -1].astype(np.float64)
        runs = tuple(equal_runs(values)) if has_repeats else None
        return cls(values.shape[1], first, last, runs)

    @property
    def runs(self) -> EqualRuns:
        """The runs of each (chain, parameter). Where nothing repeats, all have length 1."""
        if self.known_runs is not None:
            return EqualRuns(*self.known_runs)
        zeros, ones = (np.broadcast_to(value, self.first_value.shape) for value in (0, 1))
        return EqualRuns(repeats=zeros, first=ones, last=ones, longest=ones, longest_start=zeros)

    def merge(self, other: Self) -> Self:
        """The runs of these draws and of the `other` ones, which follow them."""
        count = self.count + other.count
        goes_on = self.last_value == other.first_value
        if self.known_runs is None and other.known_runs is None and not goes_on.any():
            return type(self)(count, self.first_value, other.last_value, None)
        left, right = self.runs, other.runs
        across = np.where(goes_on, left.last + right.first, 0)  # the run over the join
        # The longest run is the left's, the one across, or the right's. The earliest wins a tie.
        longest, start = left.longest, left.longest_start
        for length, its_start in (
            (across, self.count - left.last),
            (right.longest, self.count + right.longest_start),
        ):
            start = np.where(length > longest, its_start, start)
            longest = np.maximum(length, longest)
        runs = EqualRuns(
            repeats=left.repeats + right.repeats + goes_on,
            first=np.where(goes_on & (left.first == self.count), across, left.first),
            last=np.where(goes_on & (right.last == other.count), across, right.last),
            longest=longest,
            longest_start=start,
        )
        return type(self)(count, self.first_value, other.last_value, tuple(runs))
