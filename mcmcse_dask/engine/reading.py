"""Reading the blocks of a run, inside a task."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain, pairwise, product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import dense, frozen
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.engine.heap import reuse_freed_blocks
from mcmcse_dask.engine.plan import Group, Portion
from mcmcse_dask.engine.statistic import Block
from mcmcse_dask.run.draws import Ranges
from mcmcse_dask.run.stamps import Stamps
from mcmcse_dask.storage.arrays import Box, check_in_sight
from mcmcse_dask.storage.slices import uneven_cells

ChunkKey = tuple[Any, ...]
_Read = tuple[Portion, int, int]
_REQUESTS = 32  # boxes at once


@dataclass(frozen=True)
class Chunked:
    """A Dask array without its graph. A task is handed the chunks that it needs."""

    name: str
    edges: tuple[list[int], ...]

    def pieces(self, key: tuple[slice, ...]) -> Iterator[tuple[ChunkKey, Any, Any]]:
        """Each chunk that `key` touches, what to take from it, and where that goes."""
        for cell in product(*map(uneven_cells, key, self.edges)):
            index, taken, placed = zip(*cell, strict=True)
            yield (self.name, *index), taken, placed

    def read(self, key: tuple[slice, ...], chunks: Mapping[ChunkKey, Any]) -> NDArray[Any]:
        found = [(dense(chunks[name])[taken], placed) for name, taken, placed in self.pieces(key)]
        if len(found) == 1:
            return found[0][0]
        values = np.empty([part.stop for part in found[-1][1]])
        for piece, placed in found:
            values[placed] = piece
        return values


def _detached(box: Box) -> Box:
    if not is_dask(array := box.stored.array):
        return box
    edges = tuple(np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    return replace(box, stored=replace(box.stored, array=Chunked(array.name, edges)))


def _read_box(box: Box, where: tuple[slice, slice], chunks: Mapping[ChunkKey, Any]) -> NDArray[Any]:
    stored = box.stored
    if not isinstance(stored.array, Chunked):
        return box.read(*where)
    check_in_sight(stored.folders)
    return box.columns(stored.orient(stored.array.read(stored.key((*where, *box.bounds)), chunks)))


@dataclass(frozen=True)
class Reader:
    """All that a worker needs to read one group of columns."""

    boxes: tuple[Box, ...]
    ranges: Ranges
    columns: slice
    block: int

    @classmethod
    def of(cls, ranges: Ranges, group: Group) -> Self:
        boxes = tuple(map(_detached, group.boxes))
        return cls(boxes, replace(ranges, sources=()), group.columns, group.block)

    def _where(self, run: Portion, start: int, stop: int) -> tuple[slice, slice]:
        return self.ranges.where(run.chain, run.count, start, stop)

    def stamp(self, run: Portion, stamps: Stamps) -> list[str]:
        where = self._where(run, run.start, run.stop)
        return [stamps.of(box.stored, (*where, *box.bounds)) for box in self.boxes]

    def chunk_keys(self, runs: list[Portion]) -> list[ChunkKey]:
        """The chunks of Dask arrays that these runs read."""
        keys: dict[ChunkKey, None] = {}
        for box, run in product(self.boxes, runs):
            if isinstance(box.stored.array, Chunked):
                key = box.stored.key((*self._where(run, run.start, run.stop), *box.bounds))
                keys.update((name, None) for name, _, _ in box.stored.array.pieces(key))
        return list(keys)

    def _parts(
        self, reads: list[_Read], chunks: Mapping[ChunkKey, Any]
    ) -> Iterator[list[NDArray[Any]]]:
        """Each read's boxes. From a server, all are asked for at once, and one read ahead."""
        places = [self._where(*read) for read in reads]
        if not any(box.stored.remote for box in self.boxes):
            yield from ([_read_box(box, where, chunks) for box in self.boxes] for where in places)
            return
        with ThreadPoolExecutor(_REQUESTS) as pool:
            asked = (
                [pool.submit(_read_box, box, where, chunks) for box in self.boxes]
                for where in places
            )
            for now, _ in pairwise(chain(asked, [[]])):
                yield [future.result() for future in now]

    def blocks(
        self, runs: list[Portion], chunks: Mapping[ChunkKey, Any], float32: bool
    ) -> Iterator[Block]:
        """A read that is much larger than a block, for its stored chunk is, comes in several."""
        reuse_freed_blocks()
        reads = [(run, start, stop) for run in runs for start, stop in run.reads()]
        for (run, start, stop), parts in zip(reads, self._parts(reads, chunks), strict=True):
            values = (
                parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2, dtype=np.float64)
            )
            length = int(self.ranges.lengths[run.chain])
            pieces = min(max(values.size // self.block, 1), stop - start)
            for low, high in pairwise(i * (stop - start) // pieces for i in range(pieces + 1)):
                yield Block(
                    frozen(values[:, low:high], float32),
                    run.chain,
                    start + low,
                    length,
                    self.columns,
                )
