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
    """For each column of these variables, whether it is a float, and so can be NaN as padding."""
    is_float = [variable.kind == "f" for variable in variables]
    return np.repeat(is_float, [variable.shape.width for variable in variables])


def end_markers(chosen: Sequence[Variable], every: Sequence[Variable]) -> list[Variable]:
    """The variables to read beside the `chosen` ones, only to see where the chains end.

    These are the few smallest float variables among `every` one; or none, if a float is chosen.
    """
    if floats_among(chosen).any():
        return []
    floats = [variable for variable in every if variable.kind == "f" and variable.shape.width]
    return sorted(floats, key=lambda variable: variable.shape.width)[:_MOST_MARKERS]


def chain_ends(values: Floats, floats: Bools | bool = True) -> Ints:
    """For each chain of (chain, draw, column) values, the number of draws before its padding.

    Padding is the draws at the end that are NaN in all the columns that `floats` marks.
    """
    chains, draws, _ = values.shape
    if not draws or not np.any(floats):
        return np.full(chains, draws)
    last_is_filled = (~np.isnan(values[:, -1]) & floats).any(1)
    if last_is_filled.all():  # The usual case needs no look at the other draws.
        return np.full(chains, draws)
    filled = np.asarray((~np.isnan(values) & floats).any(2))
    padding = filled[:, ::-1].argmax(1)
    return np.where(filled.any(1), draws - padding, 0)
