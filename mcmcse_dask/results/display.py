"""Numbers as text, with the digits that their Monte Carlo error supports."""

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import printable


def supported(value: float, error: float) -> str:
    """`value` down to the second digit of `error`."""
    if not np.isfinite(value) or not 0 < error < np.inf:
        return f"{value:.6g}"
    place = int(np.floor(np.log10(error))) - 1
    if -7 <= place <= 3 and abs(value) < 1e12:
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"
    digits = int(np.floor(np.log10(max(abs(value), error)))) - place
    return f"{value:.{min(digits, 16)}e}"


def _error_column(name: str, table: pd.DataFrame) -> str:
    if name.startswith(("mcse", "se")):
        return name
    return next(c for c in (f"mcse_{name}", "mcse_mean", "se", name) if c in table)


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """A summary, or a result's data frame, as text."""
    columns = {}
    for name, values in table.items():
        if str(name).startswith("ess"):
            columns[name] = [f"{value:,.0f}" if value >= 10 else f"{value:.1f}" for value in values]
        elif "hat" in str(name):
            columns[name] = [f"{value:.3f}" if value < 100 else f"{value:.3g}" for value in values]
        elif str(name).startswith(("geweke", "tau")):
            columns[name] = [f"{value:.2f}" for value in values]
        else:
            columns[name] = list(map(supported, values, table[_error_column(str(name), table)]))
    return pd.DataFrame(columns, table.index).rename(index=printable)


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """A summary, or a result's data frame, with the smallest ESS first and the unknown last."""
    return table.sort_values("ess_mean" if "ess_mean" in table else "ess", kind="stable")
