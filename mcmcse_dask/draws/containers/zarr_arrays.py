"""A zarr array with the conventions that xarray follows: missing values, and packing."""

import base64
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import reading
from mcmcse_dask.draws.model.stacked import Stacked

MARKERS, PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
CODINGS = MARKERS + PACKING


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


@dataclass(frozen=True, eq=False)
class ZarrArray:
    """It is read from draw `skip` on."""

    array: Any
    where: str
    draw_axis: int = 0
    skip: int = 0

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(
            max(n - self.skip * (i == self.draw_axis), 0) for i, n in enumerate(self.array.shape)
        )

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.array.shards or self.array.chunks)

    @cached_property
    def packed(self) -> bool:
        return any(name in self.array.attrs for name in PACKING)

    @cached_property
    def markers(self) -> list[Any]:
        """The stored values, other than NaN, that stand for a missing one."""
        array = self.array
        if array.dtype.kind not in "iuf":
            return []
        with reading(f"the missing values of {self.where}"):
            found = _numbers([array.attrs.get(name) for name in MARKERS])
            # Format 2 keeps `_FillValue` as its fill value. That is 0 by default, which is a draw.
            if array.metadata.zarr_format == 2 and (array.fill_value or self.packed):
                found += _numbers(array.fill_value)
            found = [marker for marker in found if not np.isnan(marker)]
            return list(np.array(found, array.dtype)) if array.dtype.kind == "f" else found

    @property
    def dtype(self) -> Any:
        return np.dtype(np.float64) if self.packed or self.markers else self.array.dtype

    @property
    def unwritten(self) -> float:
        """What an absent chunk reads as."""
        return float(self._decoded(np.full(1, self.array.fill_value or 0, self.array.dtype))[0])

    def _decoded(self, values: NDArray[Any]) -> NDArray[Any]:
        if not (self.packed or self.markers):
            return values
        decoded, attrs = values.astype(np.float64), self.array.attrs
        for marker in self.markers:
            decoded[values == marker] = np.nan
        if self.packed:
            decoded = decoded * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
        return decoded

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        box = list(key)
        draws = range(self.skip, self.array.shape[self.draw_axis])[key[self.draw_axis]]
        box[self.draw_axis] = slice(draws.start, draws.stop, draws.step)
        with reading(f"{self.where}, where a chunk may be corrupt"):
            values: NDArray[Any] = self.array[tuple(box)]
        return self._decoded(values)


def doubts(array: Any) -> list[str]:
    """A warning for each zarr array whose absent chunks would pass for numbers."""
    if isinstance(array, Stacked):
        return [message for part in array.parts for message in doubts(part.array)]
    if not isinstance(array, ZarrArray) or array.dtype.kind == "b":
        return []
    if np.isnan(array.unwritten):
        return []
    absent = array.array.nchunks - array.array.nchunks_initialized
    message = (
        f"{array.where} lacks {absent:,} of its {array.array.nchunks:,} chunks, which read as "
        f"{array.unwritten:g}. That is right only if they were left out for holding nothing else."
    )
    return [message] * (absent > 0)
