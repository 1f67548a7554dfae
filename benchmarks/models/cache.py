"""Runs and truths are kept in build/models, since they take long to make. Delete it to resample."""

import re
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.models.catalogue import Model

_FOLDER = Path(__file__).parents[2] / "build" / "models"


def _path(name: str, file: str) -> Path:
    folder = _FOLDER / re.sub(r"\W+", "-", name)
    folder.mkdir(parents=True, exist_ok=True)
    return folder / file


def run_of(name: str, model: Model, seed: int) -> xr.DataTree:
    """The model's run from this seed."""
    path, draft = _path(name, f"{seed}.nc"), _path(name, "draft")
    if not path.exists():
        model.sample(seed).to_netcdf(draft, engine="h5netcdf")
        draft.rename(path)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()


def truth_of(name: str, model: Model) -> pd.DataFrame:
    """The model's true means and sds."""
    path, draft = _path(name, "truth.csv"), _path(name, "draft")
    if not path.exists():
        model.truth().to_csv(draft)
        draft.rename(path)
    return pd.read_csv(path, index_col=0)
