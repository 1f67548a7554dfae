"""Reading the blocks of a run, inside a task."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain, pairwise, product
from typing import Any, Self

import numpy as np
from dask.sizeof import sizeof
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import dense, frozen
from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.engine.heap import reuse_freed_blocks
from mcmcse_dask.engine.nested import bytes_in
from mcmcse_dask.engine.plan import Group, Portion, even_spans
from mcmcse_dask.engine.statistic import Block
from mcmcse_dask.run.ranges import Ranges
from mcmcse_dask.run.stamps import Stamps
from mcmcse_dask.storage.arrays import Box, Stored, check_folders_exist
from mcmcse_dask.storage.slices import uneven_overlaps

ChunkKey = tuple[Any, ...]
_Read = tuple[Portion, int, int]  # the start and stop of one read of a portion
_REQUESTS = 32  # boxes at once


@dataclass(frozen=True)
class Chunked:
    """A Dask array without its graph. A task is handed the chunks that it needs."""

    name: str
    edges: tuple[list[int], ...]

    def pieces(self, key: tuple[slice, ...]) -> Iterator[tuple[ChunkKey, Any, Any]]:
        """For each chunk that the slices `key` touch: its Dask key, what to take, and where to."""
        for cell in product(*map(uneven_overlaps, key, self.edges)):
            index, taken, placed = zip(*cell, strict=True)
            yield (self.name, *index), taken, placed

    def read(self, key: tuple[slice, ...], chunks: Mapping[ChunkKey, Any]) -> NDArray[Any]:
        """The array's values at the slices `key`, put together from its computed `chunks`."""
        pieces = [(dense(chunks[name])[taken], placed) for name, taken, placed in self.pieces(key)]
        last_piece, last_place = pieces[-1]
        if len(pieces) == 1:
            return last_piece
        values = np.empty([along_axis.stop for along_axis in last_place])
        for piece, placed in pieces:
            values[placed] = piece
        return values


def _detached(box: Box) -> Box:
    """The `box` with any Dask array replaced by a `Chunked`, so that no task carries its graph."""
    array = box.stored.array
    if not is_dask(array):
        return box
    edges = tuple(np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    return replace(box, stored=replace(box.stored, array=Chunked(array.name, edges)))


def _read_box(box: Box, where: tuple[slice, slice], chunks: Mapping[ChunkKey, Any]) -> NDArray[Any]:
    """The (chain, draw, parameter) values of a `box` at the stored (chains, draws) `where`.

    Those of a Dask array are taken from its computed `chunks`.
    """
    stored = box.stored
    if not isinstance(stored.array, Chunked):
        return box.read(*where)
    check_folders_exist(stored.folders)
    key = stored.key((*where, *box.bounds))
    return box.columns(stored.orient(stored.array.read(key, chunks)))


def side_by_side(by_box: list[NDArray[Any]]) -> NDArray[Any]:
    """The (chain, draw, parameter) values of some boxes, as one array."""
    return by_box[0] if len(by_box) == 1 else np.concatenate(by_box, axis=2, dtype=np.float64)


def travelling_dtype(ranges: Ranges) -> type:
    """The dtype in which the values of these `ranges` go between workers: float32 if stored so."""
    # A Dask array's dtype is only what its maker expected.
    all_float32 = all(
        source.stored.dtype == np.float32 and not is_dask(source.stored.array)
        for source in ranges.sources
    )
    return np.float32 if all_float32 else np.float64


@dataclass(frozen=True)
class Reader:
    """All that a worker needs to read one group of columns."""

    boxes: tuple[Box, ...]
    ranges: Ranges
    columns: slice
    block: int

    @classmethod
    def of(cls, ranges: Ranges, group: Group) -> Self:
        """The reader of one `group`. It leaves out the other sources, to be small to send."""
        boxes = tuple(map(_detached, group.boxes))
        return cls(boxes, replace(ranges, sources=()), group.columns, group.block)

    def with_arrays(self, places: list[int], *arrays: Stored | None) -> Self:
        """The reader with these `arrays` in its boxes at these `places`."""
        boxes: list[Any] = list(self.boxes)
        for place, stored in zip(places, arrays, strict=True):
            boxes[place] = replace(boxes[place], stored=stored)
        return replace(self, boxes=tuple(boxes))

    def _where(self, portion: Portion, start: int, stop: int) -> tuple[slice, slice]:
        """The stored (chains, draws) that hold draws start:stop of a `portion`'s chains."""
        return self.ranges.where(portion.chain, portion.count, start, stop)

    def stamp(self, portion: Portion, stamps: Stamps) -> list[str]:
        """For each box, the stamp of the stored values of this `portion`."""
        where = self._where(portion, portion.start, portion.stop)
        return [stamps.of(box.stored, (*where, *box.bounds)) for box in self.boxes]

    def chunk_keys(self, portions: list[Portion]) -> list[ChunkKey]:
        """The keys of the chunks of Dask arrays that these `portions` read, each once."""
        keys: dict[ChunkKey, None] = {}
        for box, portion in product(self.boxes, portions):
            if isinstance(box.stored.array, Chunked):
                where = self._where(portion, portion.start, portion.stop)
                key = box.stored.key((*where, *box.bounds))
                keys.update((name, None) for name, _, _ in box.stored.array.pieces(key))
        return list(keys)

    def _read_boxes(
        self, reads: list[_Read], chunks: Mapping[ChunkKey, Any]
    ) -> Iterator[list[NDArray[Any]]]:
        """For each of the `reads` in turn, the (chain, draw, parameter) values of every box.

        From a server, all the boxes are asked for at once, and one read ahead.
        """
        places = [self._where(*read) for read in reads]
        if not any(box.stored.remote for box in self.boxes):
            yield from ([_read_box(box, where, chunks) for box in self.boxes] for where in places)
            return
        with ThreadPoolExecutor(_REQUESTS) as pool:
            submitted = (
                [pool.submit(_read_box, box, where, chunks) for box in self.boxes]
                for where in places
            )
            # To make a pair, the next read is submitted before this one is waited for.
            for futures, _ in pairwise(chain(submitted, [[]])):
                yield [future.result() for future in futures]

    def blocks(
        self, portions: list[Portion], chunks: Mapping[ChunkKey, Any], float32: bool
    ) -> Iterator[Block]:
        """Read some `portions`, and yield their blocks in order.

        `chunks` are the computed chunks of any Dask arrays. Stored float32 may stay so if
        `float32`. A read that large stored chunks make much larger than a block is cut up.
        """
        reuse_freed_blocks()
        reads = [(portion, start, stop) for portion in portions for start, stop in portion.reads()]
        boxes_of_reads = self._read_boxes(reads, chunks)
        for (portion, start, stop), by_box in zip(reads, boxes_of_reads, strict=True):
            values = side_by_side(by_box)
            length = int(self.ranges.lengths[portion.chain])
            block_count = min(max(values.size // self.block, 1), stop - start)
            for low, high in even_spans(stop - start, block_count):
                yield Block(
                    frozen(values[:, low:high], float32),
                    portion.chain,
                    start + low,
                    length,
                    self.columns,
                )


# These may hold an array that is in memory.
sizeof.register(Reader, bytes_in)
sizeof.register(Stored, bytes_in)
