"""The one look at every draw that pins a quantile down, and gathers what its error needs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel

POWERS = 4  # of a draw's offset from the middle of its bin, from the 0th, that a bin sums
_WORD = 63  # draws whose flags share one integer


class Bounds(NamedTuple):
    """Each parameter's `low` ≤ `high`, and which of its draws between them are to be kept.

    It passes over the first `skip`, which is less than its stride, and then keeps one in `strides`.
    """

    low: Floats
    high: Floats
    skip: Ints
    strides: Ints


class Bins(NamedTuple):
    """Each parameter's bins, where a draw x lies in bin ⌊(x - centre)·per_unit⌋.

    Only those from `first` up to `stop` are filled. These two are whole numbers, or NaN for none.
    """

    centre: Floats
    per_unit: Floats
    first: Floats
    stop: Floats


class Split(NamedTuple):
    """Where the draws of each parameter lie beside its two bounds.

    Attributes
    ----------
    up_to_low, at_high
        In each (batch, parameter), with the chains end to end: how many draws are ≤ low, and how
        many equal a high that is above that.
    at_low, between
        For each parameter: how many equal low, and how many are strictly between the bounds.
    kept, batches, kept_counts
        Some of those between, parameter after parameter; the batch of each; and how many each
        parameter has.
    bin_sums
        For each (parameter, bin from its first, power): the sum of that power of the draws' offsets
        from the middle of the bin, in bins.
    """

    up_to_low: NDArray[np.int32]
    at_high: NDArray[np.int32]
    at_low: Ints
    between: Ints
    kept: Floats
    batches: NDArray[np.int32]
    kept_counts: Ints
    bin_sums: Floats


@kernel
def split_around(
    values: Floats, bounds: Bounds, bins: Bins, bin_count: int, batch_size: int, lead: int
) -> Split:
    """The `Split` of (chain, draw, parameter) `values`, which may be float32.

    No parameter has over `bin_count` bins. The block begins `lead` draws into a batch.
    """
    chains, draws, width = values.shape
    rows = values.reshape(-1, width)
    batch_starts = np.arange(-lead, draws, batch_size).clip(0)
    batch_starts = (draws * np.arange(chains)[:, None] + batch_starts).ravel()
    above_low = rows > bounds.low
    parameters, places = np.nonzero((above_low & (rows < bounds.high)).T)
    turn = np.arange(len(parameters)) - np.searchsorted(parameters, parameters)
    is_kept = turn % bounds.strides[parameters] == bounds.skip[parameters]
    return Split(
        up_to_low=np.add.reduceat(rows <= bounds.low, batch_starts, dtype=np.int32),
        at_high=np.add.reduceat(above_low & (rows == bounds.high), batch_starts, dtype=np.int32),
        at_low=(rows == bounds.low).sum(0),
        between=np.bincount(parameters, minlength=width),
        kept=rows[places[is_kept], parameters[is_kept]].astype(np.float64),
        batches=(np.searchsorted(batch_starts, places[is_kept], "right") - 1).astype(np.int32),
        kept_counts=np.bincount(parameters[is_kept], minlength=width),
        bin_sums=_bin_sums(rows, bins, bin_count),
    )


def _bin_sums(rows: Floats, bins: Bins, bin_count: int) -> Floats:
    """The `Split.bin_sums` of (draw, parameter) `rows`."""
    width = rows.shape[1]
    positions = (rows - bins.centre) * bins.per_unit
    flat_places = np.flatnonzero((bins.first <= positions) & (positions < bins.stop))
    positions, parameters = positions.ravel()[flat_places], flat_places % width
    left_edges = np.floor(positions)
    places = parameters * bin_count + (left_edges - bins.first[parameters]).astype(np.int64)
    offsets, terms = positions - left_edges - 0.5, np.ones(len(places))
    sums = np.empty((width * bin_count, POWERS))
    for power in range(POWERS):
        sums[:, power] = np.bincount(places, terms, len(sums))
        terms *= offsets
    return sums.reshape(width, bin_count, POWERS)


@split_around.fast
def _fast_split_around(
    values: Floats, bounds: Bounds, bins: Bins, bin_count: int, batch_size: int, lead: int
) -> Split:
    chains, draws, width = values.shape
    rows, batches_in_chain = values.reshape(-1, width), ceil_divide(lead + draws, batch_size)
    batch_of_row = (lead + np.arange(draws)) // batch_size
    batch_of_row = (batches_in_chain * np.arange(chains)[:, None] + batch_of_row).ravel()
    up_to_low, at_high = np.zeros((2, chains * batches_in_chain, width), np.int32)
    at_low, between, kept_counts = np.zeros((3, width), np.int64)
    # Only as much of this room as is written to takes any memory.
    kept, batches = np.empty(rows.size), np.empty(rows.size, np.int32)
    bin_sums = np.zeros((width, bin_count, POWERS))
    split = Split(up_to_low, at_high, at_low, between, kept, batches, kept_counts, bin_sums)
    parameters = np.empty(rows.size, np.int32)
    _split_loop(rows, batch_of_row, bounds, bins, split, parameters)
    kept, batches = _by_parameter(kept, batches, parameters, kept_counts.cumsum())
    return split._replace(kept=kept, batches=batches)


@compiled
def _split_loop(
    rows: Floats,
    batch_of_row: Ints,
    bounds: Bounds,
    bins: Bins,
    split: Split,
    parameters: NDArray[np.int32],
) -> None:
    """Fill in a `split`, but with the kept draws as they come, and each one's among `parameters`.

    For some rows at a time, a vectorised loop counts the draws up to low, and flags, as the bits of
    integers, those in a bin and those within the bounds. Only these are then visited one by one.
    """
    count, width = rows.shape
    low, high, skip, strides = bounds
    centre, per_unit, first, stop = bins
    up_to_low, at_high, at_low, between, kept, batches, kept_counts, bin_sums = split
    in_bins, in_bounds = np.zeros(width, np.int64), np.zeros(width, np.int64)
    waits, kept_count = skip.copy(), 0
    for start in range(0, count, _WORD):
        for t in range(start, min(start + _WORD, count)):
            bit, batch = 1 << (t - start), batch_of_row[t]
            for j in range(width):
                x = rows[t, j]
                position = (x - centre[j]) * per_unit[j]
                up_to_low[batch, j] += x <= low[j]
                in_bins[j] |= bit if (first[j] <= position) & (position < stop[j]) else 0
                in_bounds[j] |= bit if (low[j] <= x) & (x <= high[j]) else 0
        for j in range(width):
            bits, in_bins[j] = in_bins[j], 0
            own_centre, own_per_unit, own_first = centre[j], per_unit[j], first[j]
            while bits:
                position = (rows[_flagged_row(start, bits), j] - own_centre) * own_per_unit
                bits &= bits - 1
                left_edge = np.floor(position)
                place = np.uint64(np.int64(left_edge - own_first))
                offset, term = position - left_edge - 0.5, 1.0
                for power in range(POWERS):
                    bin_sums[j, place, power] += term
                    term *= offset
            bits, in_bounds[j] = in_bounds[j], 0
            while bits:
                t = _flagged_row(start, bits)
                bits &= bits - 1
                if rows[t, j] == low[j]:
                    at_low[j] += 1
                elif rows[t, j] == high[j]:
                    at_high[batch_of_row[t], j] += 1
                else:
                    between[j] += 1
                    if not waits[j]:
                        kept[kept_count], batches[kept_count] = rows[t, j], batch_of_row[t]
                        parameters[kept_count] = j
                        kept_counts[j] += 1
                        kept_count, waits[j] = kept_count + 1, strides[j]
                    waits[j] -= 1


@inlined
def _flagged_row(start: int, bits: int) -> Any:
    """The row of the lowest of the `bits`, whose place is the exponent of its value as a float."""
    return np.uint64(start + (np.float64(bits & -bits).view(np.int64) >> 52) - 1023)


@compiled
def _by_parameter(
    kept: Floats, batches: NDArray[np.int32], parameters: NDArray[np.int32], ends: Ints
) -> tuple[Floats, NDArray[np.int32]]:
    """The `kept` draws and their `batches`, by their `parameters`, which have these `ends`."""
    count = ends[-1]
    ordered, their_batches = np.empty(count), np.empty(count, np.int32)
    for i in range(count - 1, -1, -1):
        ends[parameters[i]] -= 1
        place = ends[parameters[i]]
        ordered[place], their_batches[place] = kept[i], batches[i]
    return ordered, their_batches
