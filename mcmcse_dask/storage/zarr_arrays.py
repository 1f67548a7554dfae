"""A zarr array with the conventions that xarray follows: missing values, and packing."""

import base64
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import reading
from mcmcse_dask.base.lazy import is_a
from mcmcse_dask.storage.arrays import check_in_sight
from mcmcse_dask.storage.hierarchy import node_at
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.remote import retried

MARKERS, PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
UNSIGNED = "_Unsigned"
CODINGS = (*MARKERS, *PACKING, UNSIGNED)
_LARGE_SHARD = 1 << 22  # values


def _numbers(attribute: Any) -> list[Any]:
    """JSON has no NaN, so xarray writes a float marker as the base64 of its eight bytes."""
    if isinstance(attribute, list):
        return [number for item in attribute for number in _numbers(item)]
    if isinstance(attribute, str):
        try:
            return [float(attribute)]
        except ValueError:
            return list(struct.unpack("<d", base64.b64decode(attribute)))
    return [] if attribute is None else [attribute]


class InZarr:
    """A zarr array in a store that only zarr can read, as a `Node` would answer."""

    where = "x"

    def __init__(self, array: Any) -> None:
        self.array, self.attrs, self.version = array, dict(array.attrs), array.metadata.zarr_format
        self.shape, self.dtype, self.fill_value = array.shape, array.dtype, array.fill_value
        self.chunks = self.stored_chunks = array.shards or array.chunks

    def __getitem__(self, box: Sequence[slice]) -> NDArray[Any]:
        with reading("the zarr array, where a chunk may be corrupt"):
            return np.asarray(retried(lambda: self.array[tuple(box)]))


@dataclass(frozen=True, eq=False)
class ZarrArray:
    """It is read from draw `skip` on."""

    array: Node | InZarr
    draw_axis: int = 0
    skip: int = 0

    @classmethod
    def of(cls, array: Any) -> Self:
        """From zarr's own."""
        if not is_a(array.store, "zarr.storage", "LocalStore"):
            return cls(InZarr(array))
        check_in_sight([folder := str(array.store.root)])
        return cls(node_at(Location(folder).anchored, array.path))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(
            max(n - self.skip * (i == self.draw_axis), 0) for i, n in enumerate(self.array.shape)
        )

    @property
    def chunks(self) -> tuple[int, ...]:
        """Whole shards, unless they are large."""
        array = self.array
        return tuple(
            array.chunks if prod(array.stored_chunks) > _LARGE_SHARD else array.stored_chunks
        )

    @property
    def remote(self) -> bool:
        return isinstance(self.array, Node) and not self.array.folder.local

    @cached_property
    def packed(self) -> bool:
        return any(name in self.array.attrs for name in PACKING)

    @cached_property
    def markers(self) -> list[Any]:
        """The stored values, other than NaN, that stand for a missing one."""
        array = self.array
        if array.dtype.kind not in "iuf":
            return []
        with reading(f"the missing values of {array.where}"):
            found = _numbers([array.attrs.get(name) for name in MARKERS])
            # Format 2 keeps `_FillValue` as its fill value. That is 0 by default, which is a draw.
            if array.version == 2 and (array.fill_value or self.packed):
                found += _numbers(array.fill_value)
            found = [marker for marker in found if marker == marker]
            return list(np.array(found, array.dtype)) if array.dtype.kind == "f" else found

    @property
    def dtype(self) -> Any:
        return np.dtype(np.float64) if self.packed or self.markers else self._meant_type

    @cached_property
    def _meant_type(self) -> np.dtype[Any]:
        """The stored type, with the sign that the attribute ``_Unsigned`` gives integers."""
        stored = np.dtype(self.array.dtype)
        kind = {"true": "u", "false": "i"}.get(str(self.array.attrs.get(UNSIGNED)))
        return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored

    @property
    def unwritten(self) -> float:
        """What an absent chunk reads as."""
        return float(self._decoded(np.full(1, self.array.fill_value or 0, self.array.dtype))[0])

    def _decoded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Stored values as they were meant: with their sign, NaN where marked, and unpacked."""
        meant = values.astype(self._meant_type, copy=False)
        if not (self.packed or self.markers):
            return meant
        decoded, attrs = meant.astype(np.float64), self.array.attrs
        for marker in self.markers:
            decoded[(values == marker) | (meant == marker)] = np.nan
        if self.packed:
            decoded = decoded * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
        return decoded

    def stored_box(self, key: tuple[slice, ...]) -> list[slice]:
        box = list(key)
        draws = range(self.skip, self.array.shape[self.draw_axis])[key[self.draw_axis]]
        box[self.draw_axis] = slice(draws.start, draws.stop, draws.step)
        return box

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        return self._decoded(self.array[self.stored_box(key)])


def missing_chunks_warning(array: ZarrArray) -> str | None:
    """A warning if the array lacks chunks, and their fill value would pass for draws."""
    if array.dtype.kind == "b" or np.isnan(array.unwritten):
        return None
    node = array.array
    if isinstance(node, Node):
        keys, present = node.keys(), node.stamps()
        count, absent = len(keys), sum(key not in present for key in keys)
    else:
        count, absent = node.array.nchunks, node.array.nchunks - node.array.nchunks_initialized
    if not absent:
        return None
    return (
        f"{node.where} lacks {absent:,} of its {count:,} chunks, which read as "
        f"{array.unwritten:g}. That is right only if they were left out for holding nothing else."
    )
