"""Where a chain ends: at its last draw in which some float variable is a number.

What follows is padding, whatever holds it: an array, a list, a file, or a piece for a monitor.
Integers cannot be NaN, so they have no say.
"""

from collections.abc import Sequence

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints
from mcmcse_dask.run.variables import Variable

_MOST_MARKERS = 8


def floats_among(variables: Sequence[Variable]) -> Bools:
    """The columns that can mark padding."""
    return np.repeat([v.kind == "f" for v in variables], [v.shape.width for v in variables])


def end_markers(chosen: Sequence[Variable], every: Sequence[Variable]) -> list[Variable]:
    """If no chosen variable can mark padding, a few small ones that can."""
    if floats_among(chosen).any():
        return []
    floats = [variable for variable in every if variable.kind == "f" and variable.shape.width]
    return sorted(floats, key=lambda variable: variable.shape.width)[:_MOST_MARKERS]


def chain_ends(values: Floats, floats: Bools | bool = True) -> Ints:
    """How many draws of each chain among (chain, draw, column) values precede its padding."""
    chains, draws, _ = values.shape
    if not draws or not np.any(floats) or (~np.isnan(values[:, -1]) & floats).any(1).all():
        return np.full(chains, draws)
    filled = np.asarray((~np.isnan(values) & floats).any(2))
    return np.where(filled.any(1), draws - filled[:, ::-1].argmax(1), 0)
