"""The order of the draws: what their labels imply, and where they stood in the input."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.storage.rows import Rows, as_array

_ONE_NUMBER = re.compile(r"(?P<prefix>\D*?)(?P<number>-?\d+(?:\.\d*)?)(?P<suffix>\D*)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
# netCDF fills integers that were never written with the negative of this, or with less.
_UNWRITTEN = 2**31 - 1


def draw_numbers(labels: NDArray[Any]) -> NDArray[Any] | None:
    """Numbers or times that sort as the draws with these labels do; None if there is no order.

    This is the one rule for every container and file. Text has an order if it is ISO dates, or if
    the labels differ only in one number, so that "it10" follows "it9".
    """
    if labels.dtype.kind in "mM":
        return None if np.isnat(labels).any() else labels
    if labels.dtype.kind in "iuf":
        return labels if (labels > -_UNWRITTEN).all() else None
    texts = [str(label).strip() for label in labels]
    if texts and all(map(_ISO_DATE.fullmatch, texts)):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        return draw_numbers(times.to_numpy())
    matches = [match for match in map(_ONE_NUMBER.fullmatch, texts) if match]
    patterns = {(match["prefix"], match["suffix"]) for match in matches}
    if len(matches) < len(texts) or len(patterns) > 1:
        return None
    prefix = matches[0]["prefix"] if matches else ""
    numbers = np.array([float(match["number"]) for match in matches])
    # In "it-1", "it-2", ... the hyphen joins words, and is no minus.
    if prefix[-1:].isalpha() and all(match["number"].startswith("-") for match in matches):
        return -numbers
    return numbers


def counter_values(labels: Sequence[Any]) -> Floats:
    """A table's text column of draws as floats, by `draw_numbers`; NaN if there is no order."""
    numbers = draw_numbers(np.asarray(labels, object))
    if numbers is None:
        return np.full(len(labels), np.nan)
    if numbers.dtype.kind == "M":
        return numbers.astype("datetime64[us]").astype(np.float64)
    return numbers


def is_permutation(labels: pd.Index, others: pd.Index) -> bool:
    """Whether two indices have the same labels, once each, in any order."""
    if len(labels) != len(others) or labels.nlevels != others.nlevels:
        return False
    return bool(labels.is_unique and others.is_unique and labels.isin(others).all())


def only_counts(index: pd.Index) -> bool:
    """Whether an index is 0, 1, 2, ..., and so no labels to speak of."""
    return index.equals(pd.RangeIndex(len(index)))


def is_default_index(index: pd.Index) -> bool:
    """Whether an index is the nameless 0, 1, 2, ... that pandas gives to values without labels."""
    return index.name is None and only_counts(index)


def ranks(keys: Any) -> Ints:
    """The place that each of `keys` would have if they were sorted."""
    return np.argsort(np.argsort(keys, kind="stable"))


@dataclass(frozen=True, eq=False)
class GivenOrder:
    """Where the chains and draws of a run stood in its input. None means that they have not moved.

    Values that come without labels, such as a plain array of weights, are in this order.

    Attributes
    ----------
    chains
        For each chain, its place among the chains as they were given.
    draws
        For each chain, the place of each draw among that chain's draws as they were given.
    rows
        In a table: for each chain, the row of each draw.
    numbers
        Where the chains have draws with labels, but do not share them: each chain's, in order.
    chain_labels
        Where chains that came one by one each had a label: those. Results number such chains.
    index
        In a pandas table, or a dict of its columns: the labels of the rows as they were given.
        Those of several tables are end to end.
    known
        False if the order in which the draws were given cannot be told.
    """

    chains: Ints | None = None
    draws: Sequence[Ints] | None = None
    rows: Sequence[Rows] | None = None
    numbers: Sequence[NDArray[Any]] | None = None
    chain_labels: NDArray[Any] | None = None
    index: pd.Index | None = None
    known: bool = True

    @classmethod
    def of_table(cls, order: Ints, lengths: Ints, numbers: NDArray[Any] | None = None) -> Self:
        """The given order of a table whose rows, taken in `order`, make chains of these `lengths`.

        `numbers` has the draw number of each row, if the table has such a column.
        """
        rows = np.split(order, lengths.cumsum()[:-1])
        in_order = all((np.diff(chain) > 0).all() for chain in rows)
        return cls(
            chains=ranks([chain.min() for chain in rows]),
            draws=None if in_order else list(map(ranks, rows)),
            rows=rows,
            numbers=None if numbers is None else [numbers[chain] for chain in rows],
        )

    def of_parts(self, lengths: Ints, part_lengths: Ints, places: Sequence[int]) -> Self:
        """The order for a table that was read in parts, of which part i was given `places[i]`-th.

        This order takes the parts as they were read. They have `part_lengths` rows, and make chains
        of these `lengths`.
        """
        if part_lengths.sum() != lengths.sum():  # The rows are not draws, as in a long table.
            return replace(self, known=False)
        part_of_row = np.repeat(places, part_lengths)
        given_row = ranks(part_of_row)
        order = (
            given_row
            if self.rows is None
            else given_row[np.concatenate(list(map(as_array, self.rows)))]
        )
        return replace(self.of_table(order, lengths), numbers=self.numbers)
