"""The file format of a saved result: an xarray dataset with a format version."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.files import FileFormat, PathLike, holds_only
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.secrets import remember
from mcmcse_dask.base.version import __version__
from mcmcse_dask.results.tables import ESTIMATE, MEAN
from mcmcse_dask.run.layout import Layout

h5py = Lazy("h5py")
zarr = Lazy("zarr")

_COLUMNS = ("est", "se", "sd", "ess", "dof")
_ARRAYS = (*_COLUMNS, "cov", "sample_cov")
_JOINT_SCALARS = ("plain_dof", "multi_ess", "uncorrected_ess")


# Every name that a saved result may hold, with its coordinates and dimensions.
_NAMES = {
    *_ARRAYS,
    *(f"joint_{name}" for name in _JOINT_SCALARS),
    *("size", "lugsail_r", "lugsail_c", "corr", "region_shape", "independent", "kept"),
    *("parameter", "parameter_bis", "quantile", "element"),
}


def holds_result(path: Path, format: str, names: set[str]) -> bool:
    """Whether `path` holds a result in this `format` and only these `names`, and so may go."""
    if path.is_dir():
        store = zarr.open_group(path, mode="r", use_consolidated=False)
        return store.attrs.get("format") == format and holds_only(path, names)
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return file.attrs.get("format") in (format, format.encode()) and set(file) <= names


def _is_result(path: Path) -> bool:
    return holds_result(path, RESULT.name, _NAMES)


RESULT = FileFormat("mcmcse-dask result", 1, _is_result)


def _attributes(fields: dict[str, Any]) -> dict[str, Any]:
    """A saved result's attributes, from its scalar `fields`."""
    attrs = {name: fields[name] for name in ("nsim", "nchains", "method", "burn")}
    attrs |= {"adjusted": int(fields["adjusted"]), "messages": json.dumps(fields["messages"])}
    attrs["layout"] = json.dumps(fields["_layout"].to_json())
    return attrs


def _variables(fields: dict[str, Any]) -> dict[str, Any]:
    """A saved result's variables, by name, from its `fields`. Those that are None are left out."""
    arrays = {name: fields[name] for name in (*_ARRAYS, "size") if fields[name] is not None}
    if fields["lugsail"]:
        arrays["lugsail_r"], arrays["lugsail_c"] = fields["lugsail"]
    if joint := fields["_dependence"]:
        arrays |= {name: (fields["cov"].dims, joint[name]) for name in ("corr", "region_shape")}
        arrays["independent"] = ("parameter", joint["independent"])
        arrays["kept"] = ("element", joint["kept"])
        arrays |= {
            f"joint_{name}": joint[name] for name in _JOINT_SCALARS if joint[name] is not None
        }
    # Parameters' labels may repeat, so the arrays go without them, lest xarray align on them.
    return {
        name: array.variable if isinstance(array, xr.DataArray) else array
        for name, array in arrays.items()
    }


def write(path: PathLike, fields: dict[str, Any], record: Mapping[str, Any] | None = None) -> None:
    """Save a result as netCDF, or as zarr if `path` ends in ".zarr".

    `fields` are those of an `MCSEResult`, by name, with its `_dependence` as a dict or None.
    `record` holds more attributes to store.
    """
    attrs = _attributes(fields)
    coords = (fields["est"] if fields["cov"] is None else fields["cov"]).coords
    dataset = xr.Dataset(_variables(fields), coords, attrs)
    # A copy, so that the attribute does not appear on the user's own array.
    dataset["est"] = dataset["est"].variable.copy(deep=False)
    dataset["est"].attrs["statistic"] = fields["_statistic"]
    write_dataset(path, dataset, RESULT, record or {})


def write_dataset(
    path: PathLike, dataset: xr.Dataset, format: FileFormat, record: Mapping[str, Any]
) -> None:
    """Save a result's `dataset` with the marks of its `format`, and with `record` as JSON."""
    attrs = dataset.attrs | format.marks | {"package_version": __version__}
    if taken := attrs.keys() & record.keys():
        raise InputError(f"record cannot hold {listing(sorted(taken))}: the result has its own.")
    dataset.attrs = attrs | {name: json.dumps(value) for name, value in record.items()}
    with format.replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        if Path(path).suffix == ".zarr":
            dataset.to_zarr(draft, consolidated=False)
        else:
            # HDF5 cannot be trusted to survive a full disk, so it only ever writes to memory.
            draft.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def read_dataset(path: PathLike) -> xr.Dataset:
    """The dataset that `write_dataset` saved at `path`."""
    remember(path)
    if not Path(path).exists():
        raise InputError(f"{path}: no such file.")
    try:
        if Path(path).is_dir():
            return xr.open_zarr(path, consolidated=False, zarr_format=3, chunks=None).load()
        return xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a readable {RESULT.name}: {error}") from error


def fields_in(dataset: xr.Dataset) -> dict[str, Any]:
    """The fields of an `MCSEResult`, by name, from the dataset that `write` saved."""

    def optional(name: str) -> Any:
        """The variable `name`: a DataArray, a Python number for a scalar, or None if absent."""
        array = dataset.get(name)
        return array if array is None or array.ndim else array.item()

    labels = {
        dim: dataset[dim].values.astype(object)
        for dim in dataset.coords
        if str(dim).startswith("param")
    }
    attrs = dataset.attrs
    dataset = dataset.assign_coords(labels)
    joint = None
    if "corr" in dataset:
        joint = {
            name: np.asarray(dataset[name])
            for name in ("corr", "region_shape", "kept", "independent")
        }
        joint |= {name: optional(f"joint_{name}") for name in _JOINT_SCALARS}
    # A file that does not say what it estimates holds means if it has a matrix.
    statistic = str(dataset["est"].attrs.pop("statistic", MEAN if joint else ESTIMATE))
    return {name: dataset[name] for name in _COLUMNS} | {
        **{name: optional(name) for name in ("cov", "sample_cov", "size")},
        "nsim": int(attrs["nsim"]),
        "nchains": int(attrs["nchains"]),
        "method": attrs["method"],
        "burn": int(attrs.get("burn", 0)),
        "lugsail": (optional("lugsail_r"), optional("lugsail_c"))
        if "lugsail_r" in dataset
        else None,
        "adjusted": bool(attrs["adjusted"]),
        "messages": tuple(json.loads(attrs["messages"])),
        "_layout": Layout.from_json(json.loads(attrs["layout"])),
        "_dependence": joint,
        "_statistic": statistic,
    }
