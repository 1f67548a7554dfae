"""Binary files of arrays: netCDF, emcee's HDF5, and NumPy's .npy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.draws.access.location import Location
from mcmcse_dask.draws.containers.arrays import from_array
from mcmcse_dask.draws.containers.labelled import from_dataset
from mcmcse_dask.draws.containers.samplers import check_known_axes, from_walkers
from mcmcse_dask.draws.model.axes import Dims
from mcmcse_dask.draws.model.source import Groups, Source

h5py = Lazy("h5py")
# NumPy parses a header with `ast`, which in Python 3.11 can fail if two threads use it at once.
_PARSING = threading.Lock()


@contextmanager
def _hdf5(location: Location) -> Iterator[Any]:
    # Through a stream, HDF5 takes no lock that a running sampler might hold or want.
    with location.open() as stream, h5py.File(stream, "r") as file:
        yield file


def read_netcdf(location: Location, dims: Dims) -> Groups:
    with location.open() as stream:
        magic = stream.read(4)
    if magic == b"CDF\x05":
        raise InputError(
            f"{location} is netCDF in the 64-bit-data format (CDF-5), which cannot be read here. "
            f"Convert it: nccopy -k nc4 {location.name} converted.nc"
        )
    classic = magic.startswith(b"CDF")
    paths: dict[str, str | None] = {"posterior": None}
    if not classic:
        with _hdf5(location) as file:
            groups = [name for name, member in file.items() if isinstance(member, h5py.Group)]
            paths = (paths if len(groups) < len(file) else {}) | {name: name for name in groups}

    def opened(group: str | None) -> Source:
        target = location.identity if location.local else location.open()
        engine = "scipy" if classic else "h5netcdf"
        dataset = xr.open_dataset(
            target, engine=engine, group=group, cache=False, decode_timedelta=False
        )
        return from_dataset(dataset, dims)

    return {name: partial(opened, path) for name, path in paths.items()}


@dataclass(frozen=True)
class _FileArray:
    """An array that opens its file for each read, so that it travels to a worker as a name."""

    location: Location
    name: str | None  # within an HDF5 file; None for .npy
    shape: tuple[int, ...]
    dtype: Any
    chunks: tuple[int, ...] | None = None

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        key = tuple(slice(*part.indices(size)) for part, size in zip(key, self.shape, strict=True))
        with reading(self.location):
            if self.name is None:
                return np.asarray(_mapped(self.location)[key])
            with _hdf5(self.location) as file:
                return np.asarray(file[self.name][key])


def emcee_groups(location: Location) -> list[str]:
    with _hdf5(location) as file:
        groups = {name: member for name, member in file.items() if isinstance(member, h5py.Group)}
        return [
            name
            for name, group in groups.items()
            if "iteration" in group.attrs and "chain" in group
        ]


def read_emcee(location: Location, dims: Dims) -> Groups:
    def opened(group: str) -> Source:
        with _hdf5(location) as file:
            chain, steps = file[group]["chain"], int(file[group].attrs["iteration"])
            # Room is made before it is filled: zeros follow the last real step.
            shape = (min(steps, len(chain)), *chain.shape[1:])
            array = _FileArray(location.anchored, chain.name, shape, chain.dtype, chain.chunks)
        return from_walkers(array)

    check_known_axes(dims, location, ["draw", "chain"])
    names = emcee_groups(location)
    if not names:
        raise InputError(f"{location} has no group with emcee's `chain` and `iteration`.")
    usual = (
        {"posterior": "mcmc" if "mcmc" in names else names[0]}
        if "mcmc" in names or len(names) == 1
        else {}
    )
    paths = usual | {name: name for name in names if name not in usual.values()}
    return {name: partial(opened, group) for name, group in paths.items()}


def _mapped(location: Location) -> NDArray[Any]:
    with _PARSING:
        mapped: NDArray[Any] = np.load(location.url, mmap_mode="r", allow_pickle=False)
    return mapped


def read_npy(location: Location, dims: Dims) -> Groups:
    if not location.local:
        raise InputError(f"{location}: a .npy file must be local, to be mapped into memory.")
    mapped = _mapped(location)
    source = from_array(_FileArray(location.anchored, None, mapped.shape, mapped.dtype), dims)
    return {"posterior": lambda: replace(source, kind="dataset")}
