"""The names of the parameters, and the way back from a flat row to the user's own shapes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.errors import InputError, listing, unknown
from mcmcse_dask.run.variables import Shape

LikeDraw = NDArray[np.float64] | xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class Layout:
    """The variables whose elements, in order, are the parameters.

    `kind` says whether results go back as an "array", a "dataarray" or a "dataset".
    """

    shapes: tuple[Shape, ...]
    kind: str = "dataset"

    @classmethod
    def flat(cls, name: str, width: int, kind: str) -> Self:
        """The layout of one vector `name`, with `width` elements."""
        return cls((Shape(name, {f"{name}_dim_0": width}),), kind)

    @cached_property
    def width(self) -> int:
        """The number of parameters."""
        return sum(shape.width for shape in self.shapes)

    @cached_property
    def labels(self) -> pd.Index:
        """The label of each parameter, such as ``theta[Choate]``."""
        names = [label for shape in self.shapes for label in shape.labels()]
        return pd.Index(names, dtype=object, name="parameter")

    def labels_at(self, places: Ints) -> list[str]:
        """The labels at some `places`. Of a million parameters, it spares making them all."""
        labels = np.empty(len(places), object)
        start = 0
        for shape in self.shapes:
            is_within = (start <= places) & (places < start + shape.width)
            labels[is_within] = shape.labels_at(places[is_within] - start)
            start += shape.width
        return list(labels)

    def named(self, which: NDArray[Any]) -> str:
        """The labels of the parameters in `which`, a mask or places, joined for a message."""
        return listing(self.labels[which])

    def places(self, wanted: Any) -> list[int]:
        """The places of the `wanted` parameters, in the order asked for, each once.

        `wanted` is a place, a label, or a variable's name for all its elements; or a list of those.
        """
        labels = list(self.labels)
        is_several = np.iterable(wanted) and not isinstance(wanted, str)
        places = []
        for item in wanted if is_several else [wanted]:
            elements = []
            if isinstance(item, str) and item not in labels:
                elements = [j for j, label in enumerate(labels) if label.startswith(f"{item}[")]
            places += elements or [place_of(item, labels)]
        if not places:
            raise InputError("The list of parameters is empty.")
        return list(dict.fromkeys(places))

    def split(
        self, values: NDArray[Any], leading: Mapping[Hashable, Any] | None = None
    ) -> dict[str, xr.Variable]:
        """Cut (..., parameter) values into an xarray variable for each shape, by name.

        The keys of `leading` name the axes before the last.
        """
        variables = {}
        start = 0
        for shape in self.shapes:
            part = values[..., start : start + shape.width]
            part = part.reshape((*values.shape[:-1], *shape.sizes.values()))
            variables[shape.name] = xr.Variable([*(leading or {}), *shape.sizes], part)
            start += shape.width
        return variables

    def dataset(
        self, values: NDArray[Any], leading: Mapping[Hashable, Any] | None = None
    ) -> xr.Dataset:
        """(..., parameter) values as a Dataset with the variables and coordinates of the draws.

        `leading` maps the name of each axis before the last to its labels.
        """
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
        """(..., parameter) values in the shape and the kind of container that the draws came in.

        `leading` maps the name of each axis before the last to its labels.
        """
        if self.kind == "array":
            sizes = self.shapes[0].sizes
            if sizes:
                return values.reshape(*values.shape[:-1], *sizes.values())
            scalars: LikeDraw = values[..., 0][()]  # With no leading axes, this is a plain number.
            return scalars
        dataset = self.dataset(values, leading)
        return dataset[self.shapes[0].name] if self.kind == "dataarray" else dataset

    def to_json(self) -> dict[str, Any]:
        """The layout as plain values that JSON can hold, and `from_json` reads back."""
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
    """A variable's name, sizes and coordinates as values that JSON can hold.

    Coordinates that are not numbers are written as text.
    """
    coords = {
        str(dim): {
            "dtype": str(ticks.dtype) if ticks.dtype.kind in "biufM" else "object",
            "values": ticks.tolist() if ticks.dtype.kind in "biuf" else list(map(str, ticks)),
        }
        for dim, ticks in shape.coords.items()
    }
    return {
        "name": shape.name,
        "sizes": {str(dim): int(size) for dim, size in shape.sizes.items()},
        "coords": coords,
    }


def _shape_from_json(saved: Mapping[str, Any]) -> Shape:
    coords = {
        dim: np.array(ticks["values"], ticks["dtype"]) for dim, ticks in saved["coords"].items()
    }
    return Shape(saved["name"], saved["sizes"], coords)
