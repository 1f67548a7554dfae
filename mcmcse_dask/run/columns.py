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

# Splits a column's name into that of its variable, and its index there.
Splitter = Callable[[str], tuple[str, tuple[int, ...]]]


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


def bracketed(name: str) -> tuple[str, tuple[int, ...]]:
    """Split a column's name into variable and index: ``x[1,2]`` gives ("x", (1, 2)).

    Any other name is returned whole, with the index ().
    """
    match = re.fullmatch(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]", name)
    if not match:
        return name, ()
    return match[1], tuple(map(int, match[2].split(",")))


def as_variables(
    names: Sequence[str], places: Sequence[int], stored: Stored, split: Splitter = bracketed
) -> list[Variable]:
    """Group a table's columns into variables. `names[i]` is that of column `places[i]` of `stored`.

    Columns such as ``x[1]`` and ``x[2]``, whose indices fill a grid, make one variable, in the
    order of those indices. Any others stay scalars.
    """
    column_of = np.asarray(places, np.int64)
    return [
        Variable(shape, stored, column_of[elements])
        for shape, elements in _grouped(tuple(names), split)
    ]


# The files of a run have the same names, which in a wide model cost more than their values do.
@lru_cache(maxsize=2)
def _grouped(names: tuple[str, ...], split: Splitter) -> list[tuple[Shape, Ints]]:
    """Each variable that these `names` make, with the places of its elements among them."""
    distinct = unique(names)
    # For each variable's name: the index of each element, by the element's place in `names`.
    by_stem: dict[str, dict[int, tuple[int, ...]]] = defaultdict(dict)
    for i, (stem, index) in enumerate(map(split, distinct)):
        by_stem[stem][i] = index
    variables = []
    for stem, members in by_stem.items():
        indices = list(members.values())
        ticks = [np.unique(axis) for axis in zip(*indices, strict=False)]
        same_ndim = len(set(map(len, indices))) == 1
        fills_grid = len(set(indices)) == len(indices) == prod(map(len, ticks))
        if same_ndim and fills_grid:
            coords: dict[Hashable, np.ndarray] = {
                f"{stem}_dim_{axis}": labels for axis, labels in enumerate(ticks)
            }
            shape = Shape(stem, {dim: len(labels) for dim, labels in coords.items()}, coords)
            variables.append((shape, np.array(sorted(members, key=members.__getitem__))))
        else:
            variables += [(Shape(distinct[i]), np.array([i])) for i in members]
    return variables
