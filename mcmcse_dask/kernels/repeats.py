"""Runs of equal draws, as a sampler leaves when it rejects its proposals."""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled, kernel


class EqualRuns(NamedTuple):
    """The runs of equal draws in each (chain, parameter). A draw that differs is a run of one."""

    repeats: Ints  # how many draws equal the one before
    first: Ints  # the length of the first run
    last: Ints  # the length of the last
    longest: Ints  # the length of the longest
    longest_start: Ints  # the draw at which that begins, or the earliest such


@kernel
def equal_runs(values: Floats) -> EqualRuns:
    """The runs of equal draws among (chain, draw, parameter) `values`."""
    count = values.shape[1]
    draw = np.arange(count)[:, None]
    is_new = np.ones(values.shape, bool)
    is_new[:, 1:] = values[:, 1:] != values[:, :-1]
    run_start = np.maximum.accumulate(np.where(is_new, draw, 0), axis=1)
    run_length = draw + 1 - run_start  # so far, at each draw
    longest = run_length.max(1)
    return EqualRuns(
        repeats=count - is_new.sum(1),
        first=(run_start == 0).sum(1),
        last=run_length[:, -1].copy(),
        longest=longest,
        longest_start=run_length.argmax(1) + 1 - longest,
    )


@equal_runs.fast
def _fast_equal_runs(values: Floats) -> EqualRuns:
    runs = EqualRuns(*np.empty((len(EqualRuns._fields), *values.shape[::2]), np.int64))
    _runs_loop(values, *runs)
    return runs


@compiled
def _runs_loop(
    x: Floats, all_repeats: Ints, firsts: Ints, lasts: Ints, longests: Ints, longest_starts: Ints
) -> None:
    """Fill the (chain, parameter) arrays of `EqualRuns`, for (chain, draw, parameter) x."""
    chains, draws, width = x.shape
    # The compiler knows that arrays of the loop's own overlap nothing, and so vectorises it.
    repeats = np.empty(width, np.int64)
    first, current = np.empty(width, np.int64), np.empty(width, np.int64)
    longest, longest_end = np.empty(width, np.int64), np.empty(width, np.int64)
    for chain in range(chains):
        for j in range(width):
            repeats[j] = 0
            first[j] = current[j] = longest[j] = longest_end[j] = 1
        for t in range(1, draws):
            for j in range(width):
                same = x[chain, t, j] == x[chain, t - 1, j]
                current[j] = current[j] + 1 if same else 1
                repeats[j] += same
                first[j] += current[j] > t
                longest_end[j] = t + 1 if current[j] > longest[j] else longest_end[j]
                longest[j] = max(longest[j], current[j])
        for j in range(width):
            all_repeats[chain, j] = repeats[j]
            firsts[chain, j], lasts[chain, j] = first[j], current[j]
            longests[chain, j] = longest[j]
            longest_starts[chain, j] = longest_end[j] - longest[j]
