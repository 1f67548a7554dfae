"""Plain HDF5, as h5py or bilby writes it: datasets with no names for their axes, read on demand."""

import re
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.bilby import bilby_groups
from mcmcse_dask.readers.containers.named_arrays import Arrays, array_groups, numeric_among
from mcmcse_dask.readers.formats.foreign import PANDAS_HDF5, ULTRANEST_POINTS
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import (
    BILBY_STATISTICS,
    DRAWS_ARRAYS,
    NAMES_ARRAYS,
    POSTERIOR,
    STATISTICS_OF,
)
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.stacking import stack_groups
from mcmcse_dask.storage.file_arrays import Hdf5Array, open_hdf5
from mcmcse_dask.storage.location import Location

h5py = Lazy("h5py")

_DEEPEST, _MOST_GROUPS = 4, 10_000
_CHAIN_GROUP = re.compile(r"chain[._ #]?(\d+)", re.IGNORECASE)


def _members(group: Any, kind: type) -> dict[str, Any]:
    """A group's datasets or groups. Links are not followed."""
    names = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    members = {name: group[name] for name in names}
    return {name: member for name, member in members.items() if isinstance(member, kind)}


def _groups_below(group: Any, depth: int = 0) -> Iterator[Any]:
    """Yield a group, and those within it to a few levels."""
    yield group
    if depth < _DEEPEST:
        for child in _members(group, h5py.Group).values():
            yield from _groups_below(child, depth + 1)


def is_netcdf(location: Location) -> bool:
    """Whether an HDF5 file is netCDF 4, by its mark, or by a dataset that names its dimensions."""
    with open_hdf5(location) as file:
        if "_NCProperties" in file.attrs:
            return True
        groups = [file, *_members(file, h5py.Group).values()]
        datasets = (each for group in groups for each in _members(group, h5py.Dataset).values())
        return any("DIMENSION_LIST" in dataset.attrs for dataset in datasets)


def _arrays_in(location: Location, group: Any) -> Arrays:
    """The datasets of a group, with each field of any records; and any attribute that has names."""
    arrays: dict[str, Any] = {}
    datasets = _members(group, h5py.Dataset)
    for name, dataset in datasets.items():
        array = partial(Hdf5Array, location.absolute, dataset.name, dataset.shape or ())
        for field in dataset.dtype.names or ():
            arrays[field] = array(dataset.dtype[field], dataset.chunks, field)
        if not dataset.dtype.names and dataset.shape is not None:
            arrays[name] = array(dataset.dtype, dataset.chunks)
    for holder in (group, *(datasets[name] for name in DRAWS_ARRAYS if name in datasets)):
        for key in set(NAMES_ARRAYS) & set(holder.attrs):
            arrays.setdefault(key, np.asarray(holder.attrs[key]))
    return arrays


def root_arrays(location: Location) -> Arrays:
    """The datasets at the top of an HDF5 file."""
    with open_hdf5(location) as file:
        return _arrays_in(location, file)


def _scalar(file: Any, path: str) -> Any:
    """The value of a dataset that has just one, as Python's text or number; or else None."""
    dataset = file.get(path)
    if not isinstance(dataset, h5py.Dataset) or dataset.shape != ():
        return None
    value = dataset[()]
    return value.decode(errors="replace") if isinstance(value, bytes) else np.asarray(value).item()


def read(location: Location, how: ReadOptions) -> Groups:
    """Each group that has arrays of numbers, by its path. The likeliest is also the posterior."""
    with open_hdf5(location) as file:
        groups = list(islice(_groups_below(file), _MOST_GROUPS + 1))
        if len(groups) > _MOST_GROUPS:
            raise InputError(f"{location} has over {_MOST_GROUPS:,} groups, which is the limit.")
        if any("pandas_type" in group.attrs for group in groups):
            raise PANDAS_HDF5.refusal(location)
        if "ncalls" in file.attrs and list(file) == ["points"]:
            raise ULTRANEST_POINTS.refusal(location)
        by_path = {group.name.strip("/"): _arrays_in(location, group) for group in groups}
        sampler, walkers = _scalar(file, "sampler"), _scalar(file, "sampler_kwargs/nwalkers")
    posterior = by_path.get(POSTERIOR, {})
    if isinstance(sampler, str) and BILBY_STATISTICS[0] in posterior:
        return bilby_groups(posterior, sampler, walkers, how, location)

    @cache
    def groups_at(path: str) -> Groups:
        return array_groups(by_path[path], how, f"{location}/{path}".rstrip("/"), Messages())

    def has_draws(arrays: Arrays) -> bool:
        return any(array.shape or how.single_draws for array in numeric_among(arrays).values())

    paths = [path for path, arrays in by_path.items() if has_draws(arrays)]
    if not paths:
        raise InputError(f"{location} has no array of numbers, so it holds no draws.")
    offered = {path: lambda path=path: groups_at(path)[POSTERIOR]() for path in paths if path}
    if STATISTICS_OF[POSTERIOR] in offered:
        offered[STATISTICS_OF[POSTERIOR]] = partial(_statistics, by_path, how)
    if chains := _chain_groups(paths):
        stacked = stack_groups([groups_at(path) for path in chains], chains)
        stacked[POSTERIOR]().messages.add_reading(f"the groups {listing(chains, 2)} as chains")
        return stacked
    main = _main_group(paths, by_path)
    if main is None:
        return offered
    offered.pop(main, None)
    return {**groups_at(main), **offered}


def _statistics(by_path: dict[str, Arrays], how: ReadOptions) -> Run:
    """The group sample_stats, with all its arrays as variables."""
    arrays = by_path[STATISTICS_OF[POSTERIOR]]
    as_they_are = ReadOptions(
        how.dims, known_parameters=frozenset(arrays), single_draws=how.single_draws
    )
    return array_groups(arrays, as_they_are, STATISTICS_OF[POSTERIOR], Messages())[POSTERIOR]()


def _main_group(paths: list[str], by_path: dict[str, Arrays]) -> str | None:
    """The path of the group that holds the draws; None if several might."""
    if POSTERIOR in paths:
        return POSTERIOR
    named = [
        path
        for path in paths
        if path.rpartition("/")[2] in DRAWS_ARRAYS or by_path[path].keys() & set(DRAWS_ARRAYS)
    ]
    candidates = named or [path for path in paths if path != STATISTICS_OF[POSTERIOR]]
    if len(candidates) == 1 or "" in candidates:
        return candidates[0]
    return None


def _chain_groups(paths: list[str]) -> list[str]:
    """The paths, in order, of groups such as chain_0 and chain_1, if there are several."""
    numbers = {path: _CHAIN_GROUP.fullmatch(path) for path in paths}
    chains = sorted((int(match[1]), path) for path, match in numbers.items() if match)
    return [path for _, path in chains] if len(chains) > 1 else []
