"""From a row for each draw and index, as tidybayes's ``spread_draws`` gives, to a wide table."""

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.readers.containers.long import index_text
from mcmcse_dask.run.roles import Roles
from mcmcse_dask.run.tables.spread import (
    distinct_keys,
    indices_that_matter,
    is_same_in_each_draw,
    may_be_indices,
)
from mcmcse_dask.run.tables.table import Table


def gathered(frame: pd.DataFrame, table: Table, roles: Roles, draws: Ints) -> pd.DataFrame | None:
    """The frame with a column for each element of each variable, such as ``theta[2]``.

    `draws` has the draw of each row. None if no columns tell the rows of one draw apart.
    """
    codes = {
        place: pd.factorize(frame.iloc[:, place], sort=place not in table.text)[0]
        for place in may_be_indices(table, roles)
    }
    indices = [place for place in codes if is_same_in_each_draw(codes[place], draws)]
    # The rows of each (draw, element).
    rows = np.lexsort([*(codes[place] for place in indices[::-1]), draws]).reshape(
        draws.max() + 1, -1
    )
    if not indices:
        return None
    keys = np.column_stack([codes[place][rows[0]] for place in indices])
    if len(distinct_keys(keys)[0]) < len(keys):
        return None
    ticks = frame.iloc[rows[0], indices].astype(object).to_numpy()
    # Where text only repeats a number, it is the text that goes.
    text_first = sorted(range(len(indices)), key=lambda i: indices[i] not in table.text)
    of_draws = roles.places("chain", "draw")
    columns = {}
    for place, name in enumerate(table.names):
        if (
            place in indices
            or place in table.text
            or place in roles.places("chain", "draw", "ignore")
        ):
            continue
        values = table.column(place)[rows]
        kept = indices_that_matter(values, keys, text_first)
        for element in distinct_keys(keys[:, kept])[0]:
            label = ",".join(map(index_text, ticks[element, kept]))
            columns[f"{name}[{label}]" if kept else name] = values[:, element]
    chain_and_draw = frame.iloc[rows[:, 0], of_draws].reset_index(drop=True)
    return pd.concat([chain_and_draw, pd.DataFrame(columns)], axis=1)
