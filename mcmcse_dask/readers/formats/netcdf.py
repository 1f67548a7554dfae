"""netCDF 3 and 4, through xarray. No file is held open, and a changed one is opened again."""

import atexit
import os
import threading
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakSet

import xarray as xr
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.settings import setting
from mcmcse_dask.readers.containers.xarrays import from_dataset
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.stamp import Stamp

h5py = Lazy("h5py")


def _magic(location: Location) -> bytes:
    """The first four bytes of a file, which tell its format. netCDF 3 starts with CDF."""
    with location.open() as stream:
        return stream.read(4)


def _is_large_classic(location: Location) -> bool:
    """Whether this is netCDF 3 that is too large for a stream, from which SciPy loads it all."""
    if not location.local or not _magic(location).startswith(b"CDF"):
        return False
    return os.path.getsize(location.url) > setting("task-memory")


def open_dataset(location: Location, group: str | None) -> xr.Dataset:
    """A netCDF file's `group` (None is the root), with the coordinates that it inherits."""
    engine = "scipy" if _magic(location).startswith(b"CDF") else "h5netcdf"

    def opened(path: str | None) -> xr.Dataset:
        target = location.url if _is_large_classic(location) else location.stream()
        return xr.open_dataset(
            target, engine=engine, group=path, cache=False, decode_timedelta=False
        )

    dataset = opened(group)
    if group is not None and set(dataset.dims) - set(dataset.coords):
        with opened(None) as root:
            for dim in set(root.indexes) - set(dataset.coords):
                if dataset.sizes.get(dim) == root.sizes[dim]:
                    dataset.coords[dim] = root[dim].values
    return dataset


class _Group:
    """One group of a netCDF file, opened again if the file changes. It is pickled by name."""

    def __init__(self, location: Location, path: str | None, dims: Dims) -> None:
        self.location, self._path, self._dims = location, path, dims
        self._lock = threading.Lock()
        self._dataset: xr.Dataset | None = None
        self._arrays: dict[str, Stored] = {}
        self._stamp: Stamp | None = None
        self._mapped = False
        _GROUPS.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location, self._path, self._dims)

    def made_of(self) -> list[Any]:
        """What decides the values, for a fingerprint. The next read opens the file as it is now."""
        with self._lock:
            self.close()
        return [self.location, self._path, self._dims]

    def _current_stamp(self) -> Stamp | None:
        """The stamp of a local file; None for a remote file."""
        return self.location.stamp() if self.location.local else None

    def open(self) -> Run:
        """Read the group's metadata, and return a run whose arrays are xarray's lazy ones."""
        self.close()
        self._stamp = self._current_stamp()
        self._mapped = _is_large_classic(self.location)
        self._dataset = open_dataset(self.location, self._path)
        run = from_dataset(self._dataset, self._dims)
        variables = filter(None, [*run.variables, run.log_weights])
        self._arrays = {variable.shape.name: variable.stored for variable in variables}
        return run

    def unmap(self) -> None:
        """Close a file that SciPy has mapped into memory, which holds it open."""
        if self._mapped:
            self.close()

    def close(self) -> None:
        if self._dataset is not None:
            self._dataset.close()
            self._dataset = None

    def read(self, name: str, shape: tuple[int, ...], box: tuple[slice, ...]) -> NDArray[Any]:
        """A (chain, draw, ...) box of a variable that had this `shape` when it was first opened."""
        with self._lock, reading(self.location), ExitStack() as afterwards:
            afterwards.callback(self.unmap)
            if self._dataset is None or self._current_stamp() != self._stamp:
                self.open()
            if name not in self._arrays or self._arrays[name].shape != shape:
                raise InputError(f"{self.location} has changed since it was read. Read it again.")
            return self._arrays[name][box]


_GROUPS: WeakSet[_Group] = WeakSet()


@atexit.register
def _close_groups() -> None:
    """Close open files at exit. HDF5 would do so later, by calling a Python that has gone."""
    for group in list(_GROUPS):
        group.close()


@dataclass(frozen=True, eq=False)
class _Array:
    """A variable of a group, as a (chain, draw, ...) array that reads on demand."""

    group: _Group
    name: str
    shape: tuple[int, ...]
    dtype: Any

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        return self.group.read(self.name, self.shape, box)


def _open_group(location: Location, path: str | None, dims: Dims) -> Run:
    """The group at `path` as a run, whose arrays can be pickled and notice a changed file."""
    group = _Group(location.absolute, path, dims)
    run = group.open()
    group.unmap()
    variables = filter(None, [*run.variables, run.log_weights])
    names = {variable.stored: variable.shape.name for variable in variables}

    def read_on_demand(stored: Stored) -> Stored:
        array = _Array(group, names[stored], stored.shape, stored.dtype)
        return Stored.in_order(array, stored.stored_chunks and stored.chunks)

    return run.with_arrays(read_on_demand)


def read(location: Location, how: ReadOptions) -> Groups:
    """The groups of a file. If the root has variables, it stands in for a missing posterior."""
    magic = _magic(location)
    if magic == b"CDF\x05":
        raise InputError(
            f"{location} is netCDF in the 64-bit-data format (CDF-5), which cannot be read here. "
            f"Convert it: nccopy -k nc4 {location.name} converted.nc"
        )
    paths: dict[str, str | None] = {"posterior": None}
    if not magic.startswith(b"CDF"):
        with location.open() as stream, h5py.File(stream, "r") as file:
            groups = [name for name, member in file.items() if isinstance(member, h5py.Group)]
            if len(groups) == len(file):
                paths.clear()
        paths |= {name: name for name in groups}
    return {name: partial(_open_group, location, path, how.dims) for name, path in paths.items()}


def without_draws(location: Location, group: str, draw: object) -> xr.Dataset | None:
    """A group such as ``observed_data``, loaded; or None if it has the dimension `draw`."""
    with open_dataset(location, group) as dataset:
        return None if draw in dataset.dims else dataset.load()
