"""The names of the parameters, and the way back from a flat row to the user's own shapes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, listing, unknown
from mcmcse_dask.run.variables import Shape

LikeDraw = NDArray[np.float64] | xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class Layout:
    """The variables whose elements, in order, are the parameters."""

    shapes: tuple[Shape, ...]
    kind: str = "dataset"

    @classmethod
    def flat(cls, name: str, width: int, kind: str) -> Self:
        return cls((Shape(name, {f"{name}_dim_0": width}),), kind)

    @cached_property
    def width(self) -> int:
        return sum(shape.width for shape in self.shapes)

    @cached_property
    def labels(self) -> pd.Index:
        names = [label for shape in self.shapes for label in shape.labels()]
        return pd.Index(names, dtype=object, name="parameter")

    def named(self, which: NDArray[Any]) -> str:
        """Some parameters, listed for a message."""
        return listing(self.labels[which])

    def places(self, wanted: Any) -> list[int]:
        """Of a place, a label or a vector's name, or a list of those; in order, each once."""
        labels, found = list(self.labels), []
        for one in wanted if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]:
            whole = isinstance(one, str) and one not in labels
            own = (
                [j for j, name in enumerate(labels) if name.startswith(f"{one}[")] if whole else []
            )
            found += own or [place_of(one, labels)]
        if not found:
            raise InputError("The list of parameters is empty.")
        return list(dict.fromkeys(found))

    def split(
        self, values: NDArray[Any], leading: Mapping[Hashable, Any] | None = None
    ) -> dict[str, xr.Variable]:
        """Cut (..., parameter) into a variable for each shape."""
        variables, start = {}, 0
        for shape in self.shapes:
            part = values[..., start : start + shape.width]
            part = part.reshape((*values.shape[:-1], *shape.sizes.values()))
            variables[shape.name] = xr.Variable([*(leading or {}), *shape.sizes], part)
            start += shape.width
        return variables

    def dataset(
        self, values: NDArray[Any], leading: Mapping[Hashable, Any] | None = None
    ) -> xr.Dataset:
        coords = {dim: ticks for shape in self.shapes for dim, ticks in shape.coords.items()}
        taken = {name for shape in self.shapes for name in (shape.name, *shape.sizes)}
        # The user's own names keep their meaning.
        leading = {
            f"{dim}_" if dim in taken else dim: ticks for dim, ticks in (leading or {}).items()
        }
        return xr.Dataset(self.split(values, leading), {**leading, **coords})

    def like_draw(
        self, values: NDArray[Any], leading: Mapping[Hashable, Any] | None = None
    ) -> LikeDraw:
        """(..., parameter) in the kind of container that the draws came in."""
        if self.kind == "array":
            shaped: LikeDraw = (
                values.reshape(*values.shape[:-1], *self.shapes[0].sizes.values())
                if self.shapes[0].sizes
                else values[..., 0][()]
            )
            return shaped
        dataset = self.dataset(values, leading)
        return dataset[self.shapes[0].name] if self.kind == "dataarray" else dataset

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.kind, "variables": [_shape_to_json(shape) for shape in self.shapes]}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        return cls(tuple(map(_shape_from_json, saved["variables"])), saved["kind"])


def place_of(which: int | str, labels: list[str]) -> int:
    """The place of a parameter that is given by its place or its label."""
    if isinstance(which, int | np.integer) and -len(labels) <= which < len(labels):
        return int(which) % len(labels)
    if which not in labels:
        raise unknown("parameter", which, labels)
    return labels.index(str(which))


def _shape_to_json(shape: Shape) -> dict[str, Any]:
    coords = {
        str(dim): {
            "dtype": str(ticks.dtype) if ticks.dtype.kind in "biufM" else "object",
            "values": ticks.tolist() if ticks.dtype.kind in "biuf" else list(map(str, ticks)),
        }
        for dim, ticks in shape.coords.items()
    }
    return {
        "name": shape.name,
        "sizes": {str(d): int(n) for d, n in shape.sizes.items()},
        "coords": coords,
    }


def _shape_from_json(saved: Mapping[str, Any]) -> Shape:
    coords = {dim: np.array(c["values"], c["dtype"]) for dim, c in saved["coords"].items()}
    return Shape(saved["name"], saved["sizes"], coords)
