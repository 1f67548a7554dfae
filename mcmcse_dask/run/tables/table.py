"""`Table`: named columns of numbers, from a file or a data frame, whose roles are not yet known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import listing
from mcmcse_dask.run.roles import Roles, role_option
from mcmcse_dask.storage.arrays import Stored

# A column is read whole only if so many first rows suggest that it is no parameter.
_FIRST_ROWS, _MOST_FIRST_VALUES, _FEWEST_FIRST_ROWS = 200, 1 << 21, 20


@dataclass(frozen=True, eq=False)
class Table:
    """A (chain, row, column) array with a name for each column. Most have one chain so far.

    Attributes
    ----------
    where
        What messages call it.
    text
        The columns that hold no numbers. They are NaN, unless they may label chains or draws.
    labels
        The text for which the numbers 0, 1, ... stand, in a column of text that labels chains.
    headerless
        Whether the names were made up.
    in_any_order
        Whether the rows may be shuffled, as a data frame's may.
    kinds
        NumPy's letter for the type that each column had, if that is known.
    piece_starts
        If it was joined from several files: the rows at which the later ones start.
    is_log
        Whether its sampler can resume from a checkpoint, and then writes some states again.
    """

    where: str
    names: Sequence[str]
    stored: Stored
    text: frozenset[int] = frozenset()
    labels: Sequence[Any] = ()
    headerless: bool = False
    in_any_order: bool = False
    kinds: Sequence[str] | None = None
    piece_starts: Sequence[int] = ()
    is_log: bool = False

    @property
    def length(self) -> int:
        """The number of rows."""
        return self.stored.shape[1]

    def read(self, rows: slice, columns: slice = slice(None)) -> Floats:
        """Some (row, column) values of the first chain."""
        return np.asarray(self.stored[slice(0, 1), rows, columns][0], np.float64)

    def column(self, place: int) -> Floats:
        """A whole column of the first chain."""
        return self.read(slice(None), slice(place, place + 1))[:, 0]

    def rows_are_equal(self, one: int, other: int) -> bool:
        """Whether two rows of the first chain have the same values, missing ones included."""
        values, others = (self.read(slice(row, row + 1)) for row in (one, other))
        return np.array_equal(values, others, equal_nan=True)

    def pieces_of(self, rows: Ints) -> Ints:
        """Which of the joined files each of the `rows` came from, counting from 0."""
        return np.searchsorted(self.piece_starts, rows, "right")

    @cached_property
    def first_rows(self) -> Floats:
        """The (row, column) values at the top."""
        affordable = max(_MOST_FIRST_VALUES // len(self.names), _FEWEST_FIRST_ROWS)
        return self.read(slice(0, min(_FIRST_ROWS, affordable)))

    def sample(self, place: int) -> Floats:
        """Enough of a column to judge its name by: the top, or all if it may be shuffled."""
        return self.column(place) if self.in_any_order else self.first_rows[:, place]

    def title(self, place: int) -> str:
        """What a message calls a column."""
        return self.names[place] or f"column {place + 1}"

    def titles(self, places: Sequence[int]) -> str:
        return listing([self.title(place) for place in places])

    def option(self, place: int, role: str) -> str:
        """The option that gives a column this `role`, as a message shows it."""
        is_unnamed = self.headerless or not self.names[place]
        return role_option(place if is_unnamed else self.names[place], role)

    def parameters(self, roles: Roles) -> list[int]:
        """The places of the columns of numbers that have no other role."""
        places = roles.parameters(len(self.names))
        return [place for place in places if place not in self.text] if self.text else places

    def undecided(self, roles: Roles) -> list[int]:
        """The places of the columns of numbers that have no role at all so far."""
        return [place for place in self.parameters(roles) if place not in roles.by_place]
