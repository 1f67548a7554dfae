"""Binary files of arrays: emcee's HDF5, and NumPy's .npy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.readers.containers.arrays import from_array
from mcmcse_dask.readers.containers.samplers import (
    check_known_axes,
    from_walkers,
    walkers_statistics,
)
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.location import Location

h5py = Lazy("h5py")
# NumPy parses a header with `ast`, which in Python 3.11 can fail if two threads use it at once.
_PARSING = threading.Lock()


@contextmanager
def _open_hdf5(location: Location) -> Iterator[Any]:
    # Through a stream, HDF5 takes no lock that a running sampler might hold or want.
    with location.open() as stream, h5py.File(stream, "r") as file:
        yield file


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
                return np.asarray(_memory_map(self.location)[key])
            with _open_hdf5(self.location) as file:
                return np.asarray(file[self.name][key])


def emcee_groups(location: Location) -> list[str]:
    """The names of the groups in an HDF5 file that emcee's backend wrote."""
    with _open_hdf5(location) as file:
        groups = {name: member for name, member in file.items() if isinstance(member, h5py.Group)}
        return [
            name
            for name, group in groups.items()
            if "iteration" in group.attrs and "chain" in group
        ]


def read_emcee(location: Location, dims: Dims) -> Groups:
    """The groups of emcee's HDF5 file, each a (step, walker, parameter) array read on demand."""

    def array_of(group: str, name: str) -> _FileArray | None:
        with _open_hdf5(location) as file:
            if name not in file[group]:
                return None
            stored, steps = file[group][name], int(file[group].attrs["iteration"])
            # emcee enlarges an array before it fills it: zeros follow the last real step.
            shape = (min(steps, len(stored)), *stored.shape[1:])
            return _FileArray(location.absolute, stored.name, shape, stored.dtype, stored.chunks)

    def opened(group: str) -> Run:
        steps, log_prob = array_of(group, "chain"), array_of(group, "log_prob")
        assert steps is not None
        if log_prob and log_prob.shape[0] > steps.shape[0]:  # A step was written in between.
            log_prob = replace(log_prob, shape=steps.shape[:2])
        return from_walkers(steps, log_prob=log_prob)

    check_known_axes(dims, location, ["draw", "chain"])
    names = emcee_groups(location)
    if not names:
        raise InputError(f"{location} has no group with emcee's `chain` and `iteration`.")
    paths = {name: name for name in names}
    # emcee's default group, or the only one, is offered as the posterior.
    if "mcmc" in names or len(names) == 1:
        main_group = "mcmc" if "mcmc" in names else names[0]
        del paths[main_group]
        paths = {"posterior": main_group} | paths
    groups = {name: partial(opened, group) for name, group in paths.items()}
    if "posterior" in paths and (log_prob := array_of(paths["posterior"], "log_prob")):
        groups.setdefault("sample_stats", partial(walkers_statistics, log_prob))
    return groups


def _memory_map(location: Location) -> NDArray[Any]:
    """A local .npy file, mapped into memory for reading."""
    with _PARSING:
        mapped: NDArray[Any] = np.load(location.url, mmap_mode="r", allow_pickle=False)
    return mapped


def read_npy(location: Location, dims: Dims) -> Groups:
    """The array in a local .npy file as a posterior, read on demand. `dims` names its axes."""
    if not location.local:
        raise InputError(f"{location}: a .npy file must be local, to be mapped into memory.")
    mapped = _memory_map(location)
    run = from_array(_FileArray(location.absolute, None, mapped.shape, mapped.dtype), dims)
    return {"posterior": lambda: replace(run, kind="dataset")}
