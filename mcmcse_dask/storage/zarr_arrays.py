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
from mcmcse_dask.storage.arrays import check_folders_exist
from mcmcse_dask.storage.hierarchy import node_at
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.nodes import Node, dimensions_in, is_pickled
from mcmcse_dask.storage.remote import retried
from mcmcse_dask.storage.unusual_nodes import largest_chunk

# The attributes that say how stored values are to be decoded, by the CF conventions.
MARKERS = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset")
UNSIGNED = "_Unsigned"
CODINGS = (*MARKERS, *PACKING, UNSIGNED)
_LARGE_SHARD = 1 << 22  # values


def _numbers(attribute: Any) -> list[Any]:
    """The numbers in a JSON attribute, which is None, a number, a text, or a list of those.

    JSON has no NaN, so xarray writes a float marker as the base64 of its eight bytes.
    """
    if isinstance(attribute, list):
        return [number for item in attribute for number in _numbers(item)]
    if isinstance(attribute, str):
        try:
            return [float(attribute)]
        except ValueError:
            return list(struct.unpack("<d", base64.b64decode(attribute)))
    return [] if attribute is None else [attribute]


class InZarr:
    """An array in a store that only zarr itself can read, with the attributes of a `Node`."""

    where = "x"  # Messages call it after the argument that it was passed as.
    is_array = True

    def __init__(self, array: Any) -> None:
        self.array = array
        self.attrs = dict(array.attrs)
        self.version = array.metadata.zarr_format
        self.shape = array.shape
        self.dtype = array.dtype
        self.fill_value = array.fill_value
        self.chunks = self.stored_chunks = largest_chunk(array)
        document = array.metadata.to_dict()
        self.pickled = is_pickled(document)
        self.dimensions = dimensions_in(document, self.attrs)

    def whole(self) -> NDArray[Any]:
        return self[[slice(None)] * len(self.shape)]

    def __getitem__(self, box: Sequence[slice]) -> NDArray[Any]:
        with reading("the zarr array, where a chunk may be corrupt"):
            return np.asarray(retried(lambda: self.array[tuple(box)]))


@dataclass(frozen=True, eq=False)
class ZarrArray:
    """A zarr array whose values are decoded as they are read: unpacked, and NaN where missing.

    The first `skip` draws along `draw_axis` are left out, as warm-up.
    """

    array: Node | InZarr
    draw_axis: int = 0
    skip: int = 0

    @classmethod
    def of(cls, array: Any) -> Self:
        """Wrap an array of the zarr package.

        If its store is a local folder, its chunks are read by this package's own reader (a `Node`),
        which is faster. Any other store is read through zarr.
        """
        if not is_a(array.store, "zarr.storage", "LocalStore"):
            return cls(InZarr(array))
        folder = str(array.store.root)
        check_folders_exist([folder])
        return cls(node_at(Location(folder).absolute, array.path))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The array's shape, less the skipped draws."""
        return tuple(
            max(size - self.skip, 0) if axis == self.draw_axis else size
            for axis, size in enumerate(self.array.shape)
        )

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of what is best read at once: a whole file, or one chunk of a large shard."""
        if prod(self.array.stored_chunks) > _LARGE_SHARD:
            return tuple(self.array.chunks)
        return tuple(self.array.stored_chunks)

    @property
    def remote(self) -> bool:
        """Whether this package fetches the array's chunks from a server."""
        return isinstance(self.array, Node) and not self.array.folder.local

    @cached_property
    def packed(self) -> bool:
        """Whether the stored values must be scaled or shifted to give the real ones."""
        return any(name in self.array.attrs for name in PACKING)

    @cached_property
    def markers(self) -> list[Any]:
        """The stored values, other than NaN, that stand for a missing one."""
        array = self.array
        if array.dtype.kind not in "iuf":
            return []
        with reading(f"the missing values of {array.where}"):
            markers = _numbers([array.attrs.get(name) for name in MARKERS])
            # Format 2 keeps `_FillValue` as its fill value. That is 0 by default, which is a draw.
            if array.version == 2 and (array.fill_value or self.packed):
                markers += _numbers(array.fill_value)
            markers = [
                marker for marker in markers if marker == marker
            ]  # NaN is unequal to itself.
            return list(np.array(markers, array.dtype)) if array.dtype.kind == "f" else markers

    @property
    def dtype(self) -> Any:
        """The type of the decoded values: float64 if they are packed, or some may be missing."""
        return np.dtype(np.float64) if self.packed or self.markers else self._type_with_sign

    @cached_property
    def _type_with_sign(self) -> np.dtype[Any]:
        """The stored type, with the sign that the attribute ``_Unsigned`` gives integers."""
        stored = np.dtype(self.array.dtype)
        kind = {"true": "u", "false": "i"}.get(str(self.array.attrs.get(UNSIGNED)))
        return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored

    @property
    def unwritten(self) -> float:
        """The value that an absent chunk reads as: the fill value, decoded."""
        fill = np.full(1, self.array.fill_value or 0, self.array.dtype)
        return float(self._decoded(fill)[0])

    def _decoded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Stored values as they were meant: with their sign, NaN where marked, and unpacked."""
        signed = values.astype(self._type_with_sign, copy=False)
        if not (self.packed or self.markers):
            return signed
        decoded = signed.astype(np.float64)
        for marker in self.markers:
            decoded[signed == marker] = np.nan
            # As in xarray, only a fill value may also be given with the stored sign.
            if marker in _numbers([self.array.attrs.get("_FillValue"), self.array.fill_value]):
                decoded[values == marker] = np.nan
        if self.packed:
            attrs = self.array.attrs
            decoded = decoded * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
        return decoded

    def stored_box(self, key: tuple[slice, ...]) -> list[slice]:
        """The slices of the underlying array that `key` stands for, given the skipped draws."""
        box = list(key)
        draws = range(self.skip, self.array.shape[self.draw_axis])[key[self.draw_axis]]
        box[self.draw_axis] = slice(draws.start, draws.stop, draws.step)
        return box

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        return self._decoded(self.array[self.stored_box(key)])


def missing_chunks_warning(array: ZarrArray) -> str | None:
    """A warning if the array lacks chunks, and their fill value would pass for draws; or None."""
    if array.dtype.kind == "b" or np.isnan(array.unwritten):
        return None
    node = array.array
    if isinstance(node, Node):
        keys = node.keys()
        present = node.stamps()
        count = len(keys)
        absent = sum(key not in present for key in keys)
    else:
        count = node.array.nchunks
        absent = count - node.array.nchunks_initialized
    if not absent:
        return None
    return (
        f"{node.where} lacks {absent:,} of its {count:,} chunks, which read as "
        f"{array.unwritten:g}. That is right only if they were left out for holding nothing else."
    )
