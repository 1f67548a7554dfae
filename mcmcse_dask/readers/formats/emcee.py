"""The HDF5 file of emcee's backend."""

from dataclasses import replace
from functools import partial

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.readers.containers.samplers import (
    check_known_axes,
    from_walkers,
    walkers_statistics,
)
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.storage.file_arrays import Hdf5Array, open_hdf5
from mcmcse_dask.storage.location import Location

h5py = Lazy("h5py")


def emcee_groups(location: Location) -> list[str]:
    """The names of the groups in an HDF5 file that emcee's backend wrote."""
    with open_hdf5(location) as file:
        groups = {name: member for name, member in file.items() if isinstance(member, h5py.Group)}
        return [
            name
            for name, group in groups.items()
            if "iteration" in group.attrs and "chain" in group
        ]


def read(location: Location, how: ReadOptions) -> Groups:
    """The groups of emcee's HDF5 file, each a (step, walker, parameter) array read on demand."""

    def array_of(group: str, name: str) -> Hdf5Array | None:
        with open_hdf5(location) as file:
            if name not in file[group]:
                return None
            stored, steps = file[group][name], int(file[group].attrs["iteration"])
            # emcee enlarges an array before it fills it: zeros follow the last real step.
            shape = (min(steps, len(stored)), *stored.shape[1:])
            return Hdf5Array(location.absolute, stored.name, shape, stored.dtype, stored.chunks)

    def opened(group: str) -> Run:
        steps, log_prob = array_of(group, "chain"), array_of(group, "log_prob")
        assert steps is not None
        if log_prob and log_prob.shape[0] > steps.shape[0]:  # A step was written in between.
            log_prob = replace(log_prob, shape=steps.shape[:2])
        return from_walkers(steps, log_prob=log_prob)

    check_known_axes(how.dims, location, ["draw", "chain"])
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
