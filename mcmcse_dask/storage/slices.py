"""What slices take from an array: the shape of their values, and the chunks that they touch."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from mcmcse_dask.base.arrays import ceil_divide


def box_shape(shape: Sequence[int], box: Sequence[slice]) -> list[int]:
    """The shape of the values that a `box`, a slice for each axis, takes from this `shape`."""
    return [len(range(size)[part]) for size, part in zip(shape, box, strict=True)]


class Overlap(NamedTuple):
    """What a slice has in common with one chunk: ``result[in_result] = chunk[in_chunk]``."""

    chunk_number: int
    in_chunk: slice
    in_result: slice


def _overlap(wanted: range, number: int, start: int, stop: int) -> Overlap | None:
    """The overlap of the `wanted` items with chunk `number`, which holds items start:stop.

    None if it has none of them, as when a long step passes over it.
    """
    first = max(ceil_divide(start - wanted.start, wanted.step), 0)
    end = min(ceil_divide(stop - wanted.start, wanted.step), len(wanted))
    inside = wanted[first:end]
    if not inside:
        return None
    in_chunk = slice(inside[0] - start, inside[-1] - start + 1, wanted.step)
    return Overlap(number, in_chunk, slice(first, end))


def overlaps(part: slice, size: int, chunk: int) -> list[Overlap]:
    """The overlap of a slice with each chunk that it touches, in order.

    The axis has `size` items, in chunks of `chunk` items each.
    """
    wanted = range(size)[part]
    if not wanted:
        return []
    numbers = range(wanted[0] // chunk, wanted[-1] // chunk + 1)
    by_chunk = (_overlap(wanted, i, i * chunk, (i + 1) * chunk) for i in numbers)
    return [overlap for overlap in by_chunk if overlap is not None]


def uneven_overlaps(part: slice, edges: Sequence[int]) -> list[Overlap]:
    """The overlap of a slice with each chunk that it touches, in order.

    Chunk i holds the items from `edges[i]` up to `edges[i + 1]`.
    """
    wanted = range(edges[-1])[part]
    if not wanted:
        return []
    numbers = range(bisect_right(edges, wanted[0]) - 1, bisect_right(edges, wanted[-1]))
    by_chunk = (_overlap(wanted, i, edges[i], edges[i + 1]) for i in numbers)
    return [overlap for overlap in by_chunk if overlap is not None]
