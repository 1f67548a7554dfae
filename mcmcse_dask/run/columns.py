"""From the names of a table's columns to variables: ``x[1]`` and ``x[2]`` are elements of ``x``."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from math import prod

import numpy as np

from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Stored

# Splits a column's name into that of its variable, and its index there.
Splitter = Callable[[str], tuple[str, tuple[int, ...]]]


def unique(names: Sequence[str]) -> list[str]:
    """Repeats of a name become name_2, name_3, ..."""
    taken, seen, result = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        renamed = name
        while seen[name] > 1 and renamed in taken:
            renamed = f"{name}_{seen[name]}"
            seen[name] += renamed in taken
        taken.add(renamed)
        result.append(renamed)
    return result


def bracketed(name: str) -> tuple[str, tuple[int, ...]]:
    """``x[1,2]`` as ("x", (1, 2))."""
    found = re.fullmatch(r"(.+)\[(\d{1,9}(?:, ?\d{1,9})*)\]", name)
    return (found[1], tuple(map(int, found[2].split(",")))) if found else (name, ())


def as_variables(
    names: Sequence[str], places: Sequence[int], stored: Stored, split: Splitter = bracketed
) -> list[Variable]:
    """Elements that fill a grid make one variable, placed by their indices. Others stay scalars."""
    names = unique(names)
    families: dict[str, dict[int, tuple[int, ...]]] = {}
    for i, name in enumerate(names):
        stem, index = split(name)
        families.setdefault(stem, {})[i] = index
    variables = []
    for stem, members in families.items():
        indices = list(members.values())
        ticks = [np.unique(axis) for axis in zip(*indices, strict=False)]
        if len(set(map(len, indices))) == 1 and len(set(indices)) == len(indices) == prod(
            map(len, ticks)
        ):
            coords: dict[Hashable, np.ndarray] = {f"{stem}_dim_{k}": t for k, t in enumerate(ticks)}
            columns = np.array([places[i] for i in sorted(members, key=members.__getitem__)])
            shape = Shape(stem, {dim: len(t) for dim, t in coords.items()}, coords)
            variables.append(Variable(shape, stored, columns))
        else:
            variables += [Variable(Shape(names[i]), stored, np.array([places[i]])) for i in members]
    return variables
