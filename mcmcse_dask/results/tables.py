"""A result's figures, in the words of `summary`."""

import pandas as pd
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.results.display import quantile_name

MEAN, SD, ESTIMATE = "mean", "sd", "estimate"


def table_of(
    statistic: str, est: xr.DataArray, se: xr.DataArray, sd: xr.DataArray, ess: xr.DataArray
) -> pd.DataFrame:
    """Several quantiles lie side by side."""
    names = list(map(quantile_name, est["quantile"].values)) if est.ndim > 1 else [statistic]
    columns: dict[str, Floats] = {}
    for name, *own in zip(
        names, *(a.values.reshape(len(names), -1) for a in (est, se, ess)), strict=True
    ):
        columns |= {name: own[0], SD: sd.values.reshape(len(names), -1)[0]}
        columns |= {f"mcse_{name}": own[1], f"ess_{name}": own[2]}
    return pd.DataFrame(columns, pd.Index(est["parameter"].values, name="parameter"))
