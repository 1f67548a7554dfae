"""Partial results as JSON and plain arrays, so that they can be saved with no pickle."""

import sys
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The only packages whose records are ever made from a file.
_RECORD_MODULES = tuple(
    f"mcmcse_dask.{name}"
    for name in (
        *("kernels.", "formulas.", "reductions.", "estimators."),
        *("checks.", "plots.", "engine.statistic"),
    )
)


def packed(value: Any) -> tuple[Any, dict[str, NDArray[Any]]]:
    """Split a partial result into a tree that JSON can hold, and one flat array for each dtype.

    Each list in the tree starts with the kind of thing that it stands for. An array is given by
    its dtype, its start in the flat array, and its shape. `unpacked` is the inverse.
    """
    arrays: dict[str, list[NDArray[Any]]] = {}
    sizes: dict[str, int] = {}

    def tree(item: Any) -> Any:
        """The JSON form of `item`. Its arrays are appended to `arrays`."""
        if isinstance(item, np.ndarray):
            dtype = item.dtype.name
            start = sizes.get(dtype, 0)
            arrays.setdefault(dtype, []).append(item.ravel())
            sizes[dtype] = start + item.size
            return ["array", dtype, start, item.shape]
        if is_dataclass(item):
            field_trees = [tree(getattr(item, field.name)) for field in fields(item)]
            return ["record", type(item).__module__, type(item).__name__, field_trees]
        if isinstance(item, slice):
            return ["slice", tree(item.start), tree(item.stop)]
        if isinstance(item, dict | list | tuple):
            members = item.items() if isinstance(item, dict) else item
            return [type(item).__name__, *map(tree, members)]
        return item.item() if isinstance(item, np.generic) else item

    return tree(value), {dtype: np.concatenate(parts) for dtype, parts in arrays.items()}


def unpacked(tree: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    """Rebuild a partial result from the `tree` and the flat `arrays` that `packed` gave.

    Only this package's own dataclasses are made, so that a file cannot run other code.
    """
    match tree:
        case ["array", dtype, start, shape]:
            return arrays[dtype][start : start + int(np.prod(shape))].reshape(shape)
        case ["record", str(module), name, field_trees] if module.startswith(_RECORD_MODULES):
            record = getattr(sys.modules[module], name)
            if not (
                isinstance(record, type) and is_dataclass(record) and record.__module__ == module
            ):
                raise ValueError(f"{name} is no partial result")
            return record(*(unpacked(item, arrays) for item in field_trees))
        case ["slice", start, stop]:
            return slice(start, stop)
        case [kind, *items]:
            container: Any = {"dict": dict, "list": list, "tuple": tuple}[kind]
            return container(unpacked(item, arrays) for item in items)
    return tree
