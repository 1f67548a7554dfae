"""A table with a row for each draw of each index, as tidybayes's ``spread_draws`` gives."""

from collections.abc import Sequence

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.tables.chains import chain_of_each_row
from mcmcse_dask.run.tables.indices import are_whole
from mcmcse_dask.run.tables.table import Table


def draw_of_each_row(table: Table, roles: Roles) -> Ints | None:
    """Each row's draw, numbered over all chains, if every draw has as many rows, and several."""
    if roles.counter is None or table.stored.shape[0] > 1:
        return None
    numbers = table.column(roles.counter)
    if (np.diff(numbers) > 0).all():
        return None
    distinct, draws = np.unique(numbers, return_inverse=True)
    if (chains := chain_of_each_row(table, roles)) is not None:
        _, draws = np.unique(chains * len(distinct) + draws, return_inverse=True)
    rows = np.bincount(draws)
    return draws if rows[0] > 1 and (rows == rows[0]).all() else None


def may_be_indices(table: Table, roles: Roles) -> list[int]:
    """The columns that could index a variable's elements: those of text, or of whole numbers."""
    places = roles.parameters(len(table.names))
    return [i for i in places if i in table.text or are_whole(table.first_rows[:, i])]


def may_be_spread(table: Table, roles: Roles) -> bool:
    """Whether each draw has several rows, and some columns but not all could be their indices."""
    indices, others = may_be_indices(table, roles), roles.parameters(len(table.names))
    return 0 < len(indices) < len(others) and draw_of_each_row(table, roles) is not None


def is_same_in_each_draw(codes: Ints, draws: Ints) -> bool:
    """Whether each of the `draws` has the same `codes`, in any order, as an index would."""
    by_draw = codes[np.lexsort((codes, draws))].reshape(draws.max() + 1, -1)
    return bool((by_draw == by_draw[0]).all())


def indices_that_matter(values: Floats, keys: Ints, in_turn: Sequence[int]) -> list[int]:
    """The indices along which a variable's (draw, element) `values` vary.

    `keys` are the (element, index) codes. Each index `in_turn` is dropped if the others suffice.
    """
    kept = list(range(keys.shape[1]))
    for index in in_turn:
        others = [other for other in kept if other != index]
        firsts, groups = distinct_keys(keys[:, others])
        if np.array_equal(values, values[:, firsts[groups]], equal_nan=True):
            kept = others
    return kept


def distinct_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The first element with each distinct row of (element, index) `keys`; and each one's row."""
    with_constant = np.column_stack([np.zeros(len(keys), np.int64), keys])  # There may be no index.
    _, firsts, groups = np.unique(with_constant, axis=0, return_index=True, return_inverse=True)
    return firsts, groups.ravel()
