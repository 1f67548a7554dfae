"""The arrays of a result, over their parameters' labels."""

from typing import Any

import pandas as pd
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.evaluating import fetched
from mcmcse_dask.formulas.matrices import scaled


def columns_over(labels: pd.Index, **columns: Floats) -> dict[str, Any]:
    """Each of the vectors `columns`, by name, as a DataArray over the parameters' `labels`."""
    return {
        name: xr.DataArray(values, {"parameter": labels}, ["parameter"], name)
        for name, values in columns.items()
    }


def matrix_over(labels: pd.Index, name: str, standard: Floats, units: Floats) -> xr.DataArray:
    """A covariance matrix in the user's units, over (parameter, parameter_bis).

    Entry (i, j) is standard[i, j]·units[i]·units[j].
    """
    coords = {"parameter": labels, "parameter_bis": labels.rename("parameter_bis")}
    return xr.DataArray(fetched(scaled(standard, units)), coords, list(coords), name)
