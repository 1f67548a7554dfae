"""From the names of a table's columns to variables: ``x[1]`` and ``x[2]`` are elements of ``x``."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from math import prod

import numpy as np

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Stored

# Splits a column's name into that of its variable, and its index there, such as "1,2" or "".
Splitter = Callable[[str], tuple[str, str]]
_BRACKETED = re.compile(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]")


def unique(names: Sequence[str]) -> list[str]:
    """The names, with repeats renamed name_2, name_3, ..., skipping any that is already taken."""
    taken = set(names)
    if len(taken) == len(names):
        return list(names)
    last_number = Counter[str]()
    distinct = []
    for name in names:
        last_number[name] += 1
        if last_number[name] == 1:
            distinct.append(name)
            continue
        while f"{name}_{last_number[name]}" in taken:
            last_number[name] += 1
        renamed = f"{name}_{last_number[name]}"
        taken.add(renamed)
        distinct.append(renamed)
    return distinct


def bracketed(name: str) -> tuple[str, str]:
    """Split a column's name into variable and index: ``x[1,2]`` gives ("x", "1,2").

    Any other name is returned whole, with an empty index.
    """
    match = _BRACKETED.fullmatch(name)
    return (match[1], match[2]) if match else (name, "")


def as_variables(
    names: Sequence[str], places: Sequence[int], stored: Stored, split: Splitter = bracketed
) -> list[Variable]:
    """Group a table's columns into variables. `names[i]` is that of column `places[i]` of `stored`.

    Columns such as ``x[1]`` and ``x[2]``, whose indices fill a grid, make one variable, in the
    order of those indices. Any others stay scalars.
    """
    grouped = _grouped(tuple(names), tuple(places), split)
    return [Variable(shape, stored, columns) for shape, columns in grouped]


# The files of a run have the same names, which in a wide model cost more than their values do.
@lru_cache(maxsize=2)
def _grouped(
    names: tuple[str, ...], places: tuple[int, ...], split: Splitter
) -> list[tuple[Shape, Ints]]:
    """Each variable that the columns of these `names` make, with its elements' `places`."""
    distinct, column_of = unique(names), np.array(places, np.int64)
    members: dict[str, list[int]] = defaultdict(list)
    indices = []
    for i, (stem, index) in enumerate(map(split, distinct)):
        members[stem].append(i)
        indices.append(index)
    variables = []
    for stem, elements in members.items():
        if grid := _grid(stem, [indices[i] for i in elements]):
            shape, order = grid
            variables.append((shape, column_of[elements][order]))
        else:
            variables += [(Shape(distinct[i]), column_of[i : i + 1]) for i in elements]
    return variables


def _grid(stem: str, indices: list[str]) -> tuple[Shape, Ints] | None:
    """The shape of a variable whose elements have these `indices`, and the order that sorts them.

    It is None unless they fill a grid.
    """
    if not all(indices) or len({index.count(",") for index in indices}) > 1:
        return None
    by_axis = np.array(",".join(indices).split(","), np.int64).reshape(len(indices), -1).T
    ticks = [np.unique(axis) for axis in by_axis]
    order = np.lexsort(by_axis[::-1])
    has_repeats = (np.diff(by_axis[:, order]) == 0).all(0).any()
    if has_repeats or prod(map(len, ticks)) != len(indices):
        return None
    coords: dict[Hashable, np.ndarray] = {
        f"{stem}_dim_{axis}": labels for axis, labels in enumerate(ticks)
    }
    return Shape(stem, {dim: len(labels) for dim, labels in coords.items()}, coords), order
