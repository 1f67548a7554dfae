"""The one look at every draw that pins a quantile down, and gathers what its error needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel
from mcmcse_dask.kernels.elementary import lowest_bit

POWERS = 4  # of a draw's offset from the middle of its bin, from the 0th, that a bin sums
_WORD = 63  # draws whose flags share one integer
_TILE = 64  # parameters, whose draws in bins are listed together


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
    bin_sums = np.zeros((width, bin_count, POWERS))
    in_bounds = _flagging_loop(
        rows, batch_of_row, bounds.low, bounds.high, bins, up_to_low, bin_sums
    )
    room = int(np.bitwise_count(in_bounds).sum())
    kept, batches = np.empty(room), np.empty(room, np.int32)
    at_low, between, kept_counts = np.zeros((3, width), np.int64)
    split = Split(up_to_low, at_high, at_low, between, kept, batches, kept_counts, bin_sums)
    count = _keeping_loop(rows, batch_of_row, in_bounds, bounds, split)
    # These last for the whole pass, and as views they would hold on to the room left over.
    return split._replace(kept=kept[:count].copy(), batches=batches[:count].copy())


@compiled
def _flagging_loop(
    rows: Floats,
    batch_of_row: Ints,
    low: Floats,
    high: Floats,
    bins: Bins,
    up_to_low: NDArray[np.int32],
    bin_sums: Floats,
) -> Ints:
    """Fill in `up_to_low` and `bin_sums`, and flag the draws in bounds, by (word, parameter).

    A word has a bit for each of `_WORD` rows. Setting those is vectorised, and only the flagged
    draws are then visited one by one.
    """
    count, width = rows.shape
    centre, per_unit, first, stop = bins
    flags = np.empty(((count + _WORD - 1) // _WORD, width), np.int64)
    # The compiler knows that arrays of the loop's own overlap nothing, and so vectorises it.
    below, in_bins = np.zeros(width, np.int64), np.zeros(width, np.int64)
    in_bounds = np.zeros(width, np.int64)
    for word in range(len(flags)):
        start = word * _WORD
        for t in range(start, min(start + _WORD, count)):
            bit = 1 << (t - start)
            for j in range(width):
                x = rows[t, j]
                position = (x - centre[j]) * per_unit[j]
                below[j] += x <= low[j]
                in_bins[j] |= bit if (first[j] <= position) & (position < stop[j]) else 0
                in_bounds[j] |= bit if (low[j] <= x) & (x <= high[j]) else 0
            if t + 1 == count or batch_of_row[t + 1] != batch_of_row[t]:
                for j in range(width):
                    up_to_low[batch_of_row[t], j], below[j] = below[j], 0
        _add_to_bins(rows[start:], in_bins, bins, bin_sums)
        for j in range(width):
            flags[word, j], in_bounds[j], in_bins[j] = in_bounds[j], 0, 0
    return flags


@inlined
def _add_to_bins(rows: Floats, in_bins: Ints, bins: Bins, bin_sums: Floats) -> None:
    """Add to `bin_sums` the draws of `rows` that each parameter's word `in_bins` flags.

    Listing them, placing them and adding them are three loops, since the second can be vectorised.
    """
    width, bin_count, _ = bin_sums.shape
    flat_sums = bin_sums.reshape(bin_sums.size)
    positions, places_of_bin_0 = np.empty(_WORD * _TILE), np.empty(_WORD * _TILE)
    offsets, places = np.empty(_WORD * _TILE), np.empty(_WORD * _TILE, np.int64)
    for first_column in range(0, width, _TILE):
        listed = np.uint64(0)
        for j in range(np.uint64(first_column), np.uint64(min(first_column + _TILE, width))):
            bits, centre, per_unit = in_bins[j], bins.centre[j], bins.per_unit[j]
            place_of_bin_0 = float(j) * bin_count - bins.first[j]
            while bits:
                positions[listed] = (rows[lowest_bit(bits), j] - centre) * per_unit
                places_of_bin_0[listed] = place_of_bin_0
                bits, listed = bits & (bits - 1), listed + np.uint64(1)
        for i in range(listed):
            left_edge = np.floor(positions[i])
            offsets[i] = positions[i] - left_edge - 0.5
            places[i] = POWERS * np.int64(places_of_bin_0[i] + left_edge)
        for i in range(listed):
            place, offset, term = places[i], offsets[i], 1.0
            for power in range(POWERS):
                flat_sums[np.uint64(place + power)] += term
                term *= offset


@compiled
def _keeping_loop(
    rows: Floats, batch_of_row: Ints, in_bounds: Ints, bounds: Bounds, split: Split
) -> int:
    """Fill in the rest of a `split` from the draws `in_bounds`, and return how many are kept."""
    kept_count = 0
    for j in range(rows.shape[1]):
        low, high, wait, stride = bounds.low[j], bounds.high[j], bounds.skip[j], bounds.strides[j]
        at_low, between, kept_before = 0, 0, kept_count
        for word in range(len(in_bounds)):
            bits = in_bounds[word, j]
            while bits:
                t = np.uint64(word * _WORD) + lowest_bit(bits)
                bits &= bits - 1
                if rows[t, j] == low:
                    at_low += 1
                elif rows[t, j] == high:
                    split.at_high[batch_of_row[t], j] += 1
                else:
                    between += 1
                    if not wait:
                        split.kept[kept_count] = rows[t, j]
                        split.batches[kept_count] = batch_of_row[t]
                        kept_count, wait = kept_count + 1, stride
                    wait -= 1
        split.at_low[j], split.between[j] = at_low, between
        split.kept_counts[j] = kept_count - kept_before
    return kept_count
