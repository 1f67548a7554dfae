"""Runs as lazy xarray objects, for `open_draws` and `open_run`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.errors import InputError, InputWarning, reading, unknown
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.readers.containers.marks import marks_without_statistics
from mcmcse_dask.readers.finding import Paths, files_of_run
from mcmcse_dask.readers.formats.detection import WITHOUT_DRAWS
from mcmcse_dask.readers.opening import groups_of
from mcmcse_dask.run.axes import named
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.selection import note_origin
from mcmcse_dask.run.variables import Variable, VariableView

da = Lazy("dask.array")
chunking = Lazy("dask.array.core")


def _as_dask_variable(variable: Variable, origin: Run) -> xr.Variable:
    """A variable of the run `origin` as a (chain, draw, ...) Dask array, in whole stored chunks.

    An analysis can find the view inside it, and then read the files directly.
    """
    view = VariableView(variable, origin)
    chunks = -1
    if all(view.shape):
        limit = setting("block-size")
        chunks = chunking.normalize_chunks("auto", view.shape, limit, view.dtype, view.chunks)
    meta = np.empty((0,) * view.ndim, view.dtype)
    array = da.from_array(view, chunks, name=False, fancy=False, meta=meta)
    return xr.Variable(("chain", "draw", *variable.shape.sizes), array)


def grid_labels(run: Run) -> dict[str, Any]:
    """The coordinates ``chain`` and ``draw``, which are 0, 1, ... where the run has none."""
    chains, draws = run.sizes
    return {
        "chain": np.arange(chains) if run.chains is None else run.chains,
        "draw": np.arange(draws) if run.draws is None else run.draws,
    }


def messages_of(run: Run) -> Messages:
    """The run's messages, with any on how it was sampled."""
    messages = run.messages.copy()
    note_origin(run, messages)
    return messages


def as_dataset(run: Run) -> xr.Dataset:
    """The parameters of a run as a lazy Dataset, with its weights as a coordinate."""
    if not run.variables:
        raise InputError(" ".join(["Found no variable with draws.", *run.messages.texts]))
    origin = Run([], run.lengths, statistics=run.statistics)
    marks = marks_without_statistics(run)
    variables = {}
    coords: dict[Any, Any] = {}
    for variable in run.variables:
        variables[variable.shape.name] = array = _as_dask_variable(variable, origin)
        array.attrs = marks  # They stay with it when it is taken out of the Dataset.
        coords |= variable.shape.coords
    if run.log_weights:
        coords[run.log_weights.shape.name] = _as_dask_variable(run.log_weights, origin)
    attrs = {"format": run.format, "messages": "\n".join(messages_of(run).texts)}
    return xr.Dataset(variables, coords | grid_labels(run), attrs | marks)


def _one_with_statistics(groups: Groups, name: str, where: object) -> Groups:
    """Only the group `name`, and that of its statistics. `where` names the file in an error."""
    if name not in groups:
        raise unknown("group", name, groups, f" in {where}")
    return {kept: groups[kept] for kept in (name, STATISTICS_OF.get(name, "")) if kept in groups}


def as_tree(
    paths: Paths,
    only: str | None,
    format: str | None,
    how: ReadOptions,
    storage_options: Mapping[str, Any] | None,
    messages: Messages,
) -> xr.DataTree:
    """A lazy DataTree of every group in a run's files, or of `only` one and its statistics.

    Groups without draws are taken from the first file. Notes and warnings are added to `messages`.
    """
    files = files_of_run(paths, format, storage_options, how.join)
    first, dims = files.locations[0], how.dims
    draw = "draw" if "draw" in named(dims) or not dims else named(dims)[-1]
    groups = groups_of(files, how)
    if only is not None:
        groups = _one_with_statistics(groups, only.strip("/"), first)
    datasets = {}
    for name, open_group in groups.items():
        if name != POSTERIOR and files.format in WITHOUT_DRAWS:
            with reading(first):
                without_draws = WITHOUT_DRAWS[files.format](first, name, draw)
            if without_draws is not None:
                datasets[name] = without_draws
                continue
        try:
            run = open_group()
            datasets[name] = as_dataset(run)
        except InputError as error:
            if name == POSTERIOR:
                raise
            messages.add(f"The group {name} is left out. {error}", InputWarning)
        else:
            messages.extend(messages_of(run) if name == POSTERIOR else run.messages)
    if not datasets:
        raise InputError(f"{first} has no group that can be read.")
    return xr.DataTree.from_dict(datasets)
