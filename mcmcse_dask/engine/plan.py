"""Cutting ranges of draws into tasks: blocks are planned, not inherited from the store."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import prod

import numpy as np

from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.run.draws import Ranges, StoredColumns
from mcmcse_dask.storage.arrays import Box

_TASKS = 256
_REMOTE_TASKS, _LEAST_BLOCK = 16, 256  # so that even a small store has requests in flight
_KEPT_AT_MOST, _FEW_CHAINS = 1 << 15, 64
_LONGEST_TASK = 1 << 29  # values; beyond this, more tasks are better than longer ones


@dataclass(frozen=True)
class Budget:
    """In float64 values: the size of a block, and the most that one task may hold."""

    block: int
    task: int


@dataclass(frozen=True)
class Portion:
    """Draws start:stop of some consecutive chains of one length, read `stride` at a time."""

    chain: int
    count: int
    start: int
    stop: int
    stride: int
    phase: int = 0  # How far draw 0 lies past the edge of a stored chunk.

    def reads(self) -> Iterator[tuple[int, int]]:
        edge = self.start + self.stride - (self.start + self.phase) % self.stride
        return pairwise([self.start, *range(edge, self.stop, self.stride), self.stop])


@dataclass(frozen=True)
class Group:
    """Some parameters and their boxes, the runs of each task, and a block's values."""

    columns: slice
    boxes: list[Box]
    tasks: list[list[Portion]]
    block: int


def plan(ranges: Ranges, needs: Needs, budget: Budget, resumable: bool = False) -> list[Group]:
    """A `resumable` plan has small tasks, and groups and lanes that stay as the chains grow."""
    needs = replace(needs, kept=max(needs.kept, _KEPT_AT_MOST)) if resumable else needs
    spans = [(0, ranges.width)] if needs.joint else _column_spans(ranges, needs, budget)
    total = int(ranges.lengths.sum()) * ranges.width
    # A task holds all the chunks of a Dask array at once, but reads a store piece by piece.
    computed = any(is_dask(slab.stored.array) for slab in ranges.sources)
    share = 0 if computed else min(total // _TASKS, _LONGEST_TASK)
    if resumable or any(slab.stored.remote for slab in ranges.sources):
        pieces = _TASKS if resumable else _REMOTE_TASKS
        budget = replace(budget, block=min(budget.block, max(total // pieces, _LEAST_BLOCK)))
    apart = resumable and len(ranges.lengths) <= _FEW_CHAINS
    return [_group(ranges, slice(*span), needs, budget, share, apart) for span in spans]


def _units(slab: StoredColumns) -> list[int]:
    """The widths of the runs of a slab's columns that share no stored chunk with each other."""
    shape, chunks = slab.stored.shape[2:], slab.stored.chunks[2:]
    split = [axis for axis in range(len(shape)) if chunks[axis] < shape[axis]]
    if not split or any(chunks[axis] > 1 for axis in range(split[0])):
        return [len(slab.columns)]
    band = slab.columns // (chunks[split[0]] * prod(shape[split[0] + 1 :]))
    return list(np.diff(np.flatnonzero(np.diff(band, prepend=-1, append=-2))))


def _column_spans(ranges: Ranges, needs: Needs, budget: Budget) -> list[tuple[int, int]]:
    """Group columns by stored chunk, up to a block. Only memory makes a chunk be read twice."""
    edges, filled = [0], 0
    for slab in ranges.sources:
        # The values per column that come with any read, or stay to the end.
        height = max(prod(slab.stored.chunks[:2]), needs.rows, needs.kept // 4, 1)
        hard = max(budget.task // max(needs.kept, needs.rows, 1), 1)
        soft = min(max(budget.block // height, 1), hard)
        in_memory = slab.stored.stored_chunks is None and isinstance(slab.stored.array, np.ndarray)
        for width in _units(slab):
            pieces = -(-width // (min(8 * soft, hard) if in_memory else hard))
            for piece in (
                b - a for a, b in pairwise(i * width // pieces for i in range(pieces + 1))
            ):
                if filled and filled + piece > soft:
                    edges.append(edges[-1] + filled)
                    filled = 0
                filled += int(piece)
    return list(pairwise([*edges, ranges.width]))


def _group(
    ranges: Ranges, columns: slice, needs: Needs, budget: Budget, share: int, apart: bool
) -> Group:
    boxes = ranges.boxes(columns)
    # A read also holds the columns that lie between those wanted.
    width, chunks = sum(box.width for box in boxes), [box.stored.chunks for box in boxes]
    chunk_chains, chunk_draws = (max(chunk[axis] for chunk in chunks) for axis in (0, 1))
    chunk_draws = -(-chunk_draws // ranges.step)
    block = max(budget.block, min(needs.rows * width, budget.task))
    tasks: list[list[Portion]] = []
    filled = 0
    for chain, count, length in _lanes(
        ranges, chunk_chains, 1 if apart else max(block // width, 1)
    ):
        size = count * width
        stride = max(block // (size * chunk_draws), 1) * chunk_draws
        stride = max(min(stride, budget.task // size), 1)
        phase = int(ranges.first[chain]) // ranges.step % chunk_draws
        whole = Portion(chain, count, 0, length, max(share // (size * stride), 1) * stride, phase)
        for start, stop in whole.reads():
            if not tasks or filled + (stop - start) * size > max(block, share):
                tasks.append([])
                filled = 0
            tasks[-1].append(Portion(chain, count, start, stop, stride, phase))
            filled += (stop - start) * size
    return Group(columns, boxes, tasks, block)


def _lanes(ranges: Ranges, chunk: int, rows: int) -> Iterator[tuple[int, int, int]]:
    """Runs of chains that can be read as one box: (first, how many, their length)."""
    shared = np.array([ranges.chains - np.arange(len(ranges.chains)), ranges.first, ranges.lengths])
    breaks = (shared[:, 1:] != shared[:, :-1]).any(0)
    for start, stop in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(ranges.lengths)]):
        if length := int(ranges.lengths[start]):
            most = max(rows // (length * chunk), 1) * chunk
            for chain in range(start, stop, most):
                yield chain, min(most, stop - chain), length
