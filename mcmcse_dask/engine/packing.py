"""Partial results as JSON and plain arrays, so that they can be saved with no pickle."""

import sys
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The only packages whose records are ever made from a file.
_HOMES = tuple(
    f"mcmcse_dask.{name}"
    for name in ("kernels.", "formulas.", "reductions.", "checks.", "engine.statistic")
)


def packed(value: Any) -> tuple[Any, dict[str, NDArray[Any]]]:
    """A tree, and for each type of number, its arrays end to end."""
    flat: dict[str, list[NDArray[Any]]] = {}
    used: dict[str, int] = {}

    def tree(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            kind = item.dtype.name
            flat.setdefault(kind, []).append(item.ravel())
            used[kind] = used.get(kind, 0) + item.size
            return ["array", kind, used[kind] - item.size, item.shape]
        if is_dataclass(item):
            own = [tree(getattr(item, field.name)) for field in fields(item)]
            return ["record", type(item).__module__, type(item).__name__, own]
        if isinstance(item, slice):
            return ["slice", tree(item.start), tree(item.stop)]
        if isinstance(item, dict | list | tuple):
            return [
                type(item).__name__,
                *map(tree, item.items() if isinstance(item, dict) else item),
            ]
        return item.item() if isinstance(item, np.generic) else item

    return tree(value), {kind: np.concatenate(parts) for kind, parts in flat.items()}


def unpacked(tree: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    match tree:
        case ["array", kind, start, shape]:
            return arrays[kind][start : start + int(np.prod(shape))].reshape(shape)
        case ["record", str(module), name, own] if module.startswith(_HOMES):
            record = getattr(sys.modules[module], name)
            if not (
                isinstance(record, type) and is_dataclass(record) and record.__module__ == module
            ):
                raise ValueError(f"{name} is no partial result")
            return record(*(unpacked(item, arrays) for item in own))
        case ["slice", start, stop]:
            return slice(start, stop)
        case [kind, *items]:
            container: Any = {"dict": dict, "list": list, "tuple": tuple}[kind]
            return container(unpacked(item, arrays) for item in items)
    return tree
