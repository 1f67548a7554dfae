"""The arrays of a result, over their parameters' labels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.arrays import Floats


def columns_over(labels: pd.Index, **columns: Floats) -> dict[str, Any]:
    return {
        name: xr.DataArray(v, {"parameter": labels}, ["parameter"], name)
        for name, v in columns.items()
    }


def matrix_over(labels: pd.Index, name: str, standard: Floats, units: Floats) -> xr.DataArray:
    square = {"parameter": labels, "parameter_bis": labels.rename("parameter_bis")}
    return xr.DataArray(standard * np.outer(units, units), square, list(square), name)
