"""Numbers as text, with the digits that their Monte Carlo error supports."""

from collections.abc import Sequence
from math import floor, inf, isfinite, log10
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import printable


def round_to_error(value: float, error: float) -> str:
    """`value` as text, rounded at the second significant digit of its `error`."""
    if not isfinite(value) or not 0 < error < inf:
        return f"{value:.6g}"
    place = floor(log10(error)) - 1  # the power of ten of the last digit shown
    if -7 <= place <= 3 and abs(value) < 1e12:
        # Adding 0.0 turns -0.0 into 0.0.
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"
    digits = floor(log10(max(abs(value), error))) - place
    return f"{value:.{min(digits, 16)}e}"


def _error_column(name: str, table: pd.DataFrame) -> str:
    """The column of `table` whose error sets the digits of the column `name`.

    That is the column's own error; failing that, the table's first error; and else itself.
    """
    if name.startswith(("mcse", "se")):
        return name
    candidates = (f"mcse_{name}", *table.filter(regex="^mcse"), name)
    return next(column for column in candidates if column in table)


def rounded(table: pd.DataFrame, without: Sequence[str] = ()) -> pd.DataFrame:
    """A summary, or a result's table, as text with only the digits that the errors support.

    The columns in `without` are left out, but errors among them still set the digits of others.
    """
    columns = {}
    for name, values in table.drop(columns=list(without)).items():
        if str(name).startswith("ess"):
            columns[name] = [f"{value:,.0f}" if value >= 10 else f"{value:.1f}" for value in values]
        elif "hat" in str(name):
            columns[name] = [f"{value:.3f}" if value < 100 else f"{value:.3g}" for value in values]
        elif str(name).startswith(("geweke", "tau")):
            columns[name] = [f"{value:.2f}" for value in values]
        else:
            columns[name] = list(
                map(round_to_error, values, table[_error_column(str(name), table)])
            )
    return pd.DataFrame(columns, table.index).rename(index=printable)


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """A summary, or a result's table, with the smallest ESS first and the unknown last."""
    return table.sort_values("ess_mean", kind="stable")


def quantile_name(q: float) -> str:
    """The column name of the quantile at probability `q`: "q2.5" for 0.025."""
    return f"q{100 * q:.12g}"


def count_of(count: int, noun: str) -> str:
    """A count with its noun: "1 chain", or "1,000 chains"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def describe_shape(
    chains: int, shortest: int, longest: int, parameters: int, *, noun: str = "parameter"
) -> str:
    """A run's size in words, such as "4 chains of 900 to 1,000 draws, 3 parameters"."""
    lengths = f"{shortest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
    return f"{count_of(chains, 'chain')} of {lengths} draws, {count_of(parameters, noun)}"


def plain_json(value: Any) -> Any:
    """A value as lists, dicts and Python's scalars. JSON has no NaN, so that becomes None."""
    if isinstance(value, dict):
        return {key: plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not isfinite(value) else value
