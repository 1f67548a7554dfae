"""A result's figures, in the words of `summary`."""

import pandas as pd
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.results.display import quantile_name

MEAN, SD, ESTIMATE = "mean", "sd", "estimate"


def table_of(
    statistic: str, est: xr.DataArray, se: xr.DataArray, sd: xr.DataArray, ess: xr.DataArray
) -> pd.DataFrame:
    """A result's arrays as a table with a row for each parameter.

    For the `statistic` "mean", the columns are mean, sd, mcse_mean and ess_mean. Arrays over
    (quantile, parameter) give such columns for each quantile, side by side, with a single sd.
    """
    names = list(map(quantile_name, est["quantile"].values)) if est.ndim > 1 else [statistic]
    shape = (len(names), -1)
    columns: dict[str, Floats] = {}
    for i, name in enumerate(names):
        columns[name] = est.values.reshape(shape)[i]
        columns[SD] = sd.values.reshape(shape)[0]
        columns[f"mcse_{name}"] = se.values.reshape(shape)[i]
        columns[f"ess_{name}"] = ess.values.reshape(shape)[i]
    return pd.DataFrame(columns, pd.Index(est["parameter"].values, name="parameter"))
