"""Whatever the user passed, as a run."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, InputWarning, NoSuchGroupError, unknown
from mcmcse_dask.base.lazy import is_a
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.arrays import from_array, is_array, unmasked
from mcmcse_dask.readers.containers.frames import from_arrow_table, from_frame, is_arrow_table
from mcmcse_dask.readers.containers.named_arrays import with_draw_axis
from mcmcse_dask.readers.containers.nests import fields_of, from_nest
from mcmcse_dask.readers.containers.samplers import (
    check_cmdstan_sampled,
    cmdstan_files,
    from_cmdstan,
    from_emcee,
    from_pyro,
    is_cmdstan,
    is_emcee,
    is_pyro,
)
from mcmcse_dask.readers.containers.stated import as_stated
from mcmcse_dask.readers.containers.xarrays import from_bare_dataset, from_dataarray, from_tree
from mcmcse_dask.readers.formats.stores import groups_in
from mcmcse_dask.readers.opening import group_in, group_opener, open_files, with_its_statistics
from mcmcse_dask.run.alignment import with_group
from mcmcse_dask.run.axes import FEW_DRAWS, Dims, named
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import LOG_LIKELIHOOD, POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.single_draws import are_single_draws
from mcmcse_dask.run.stacking import join_pieces, stack_runs
from mcmcse_dask.run.tables.agreeing import as_in_the_longest
from mcmcse_dask.storage.zarr_objects import as_zarr_node, hierarchy_of, root_and_path

# Their variables and columns are attributes, which could pass for a sampler's.
_LABELLED = xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series
# Pairs of a test and a reader. The first test that an input passes picks its reader.
_CONTAINERS: list[tuple[Callable[[Any], object], Callable[[Any, Dims], Run]]] = [
    (lambda x: isinstance(x, xr.DataArray), from_dataarray),
    (lambda x: isinstance(x, xr.Dataset), from_bare_dataset),
    (is_emcee, from_emcee),
    (is_pyro, from_pyro),
    (is_cmdstan, from_cmdstan),
    (lambda x: fields_of(x) is not None, from_nest),
    (is_array, from_array),
]


def as_run(x: Any, group: str, how: ReadOptions) -> Run:
    """One `group` of any input as a run: paths, arrays, tables, xarray's objects or a sampler.

    Other libraries' containers are known by their behaviour, so that none has to be imported.
    """
    if isinstance(x, Run):
        return x
    if isinstance(x, str | os.PathLike):
        return open_files([x], group, None, how)
    if isinstance(x, list | tuple) and fields_of(x) is None:
        return _from_list(x, group, how)
    if how.join == "draws":
        raise InputError(
            f'join="draws" cannot apply: x is a {type(x).__name__}, not several files or a list.'
        )
    if files := _files_if_cmdstan(x):
        return open_files(files, group, None, how)
    return as_stated(_from_container(x, group, how), how)


def opener_of(x: Any, how: ReadOptions) -> Callable[[str], Run]:
    """A function that opens any group of `x` by name, as `as_run` does. Text is parsed once."""
    paths = [x] if isinstance(x, str | os.PathLike) else _files_if_cmdstan(x) or x
    if isinstance(paths, list | tuple) and paths and _are_paths(paths):
        return group_opener(paths, None, how)
    if type(x) is dict and fields_of(x.get(LOG_LIKELIHOOD)) is not None:
        return partial(_from_groups, x, dims=how.dims)
    # Roles name the parameters, which other groups lack.
    return lambda group: as_run(x, group, how if group == POSTERIOR else replace(how, roles={}))


def _files_if_cmdstan(x: Any) -> Sequence[Any] | None:
    """The files of a CmdStanPy fit, if `x` is one that has them. It must be from MCMC."""
    if isinstance(x, _LABELLED | xr.DataTree) or not is_cmdstan(x):
        return None
    check_cmdstan_sampled(x)
    return cmdstan_files(x)


def _are_paths(items: Sequence[Any]) -> bool:
    return all(isinstance(item, str | os.PathLike) for item in items)


def _from_container(x: Any, group: str, how: ReadOptions) -> Run:
    """One group of an object in memory. Of these, only a table attends to roles and walkers."""
    dims = how.dims
    if isinstance(x, xr.DataTree) or _is_inference_data(x):
        return from_tree(x, group, dims)
    if (node := as_zarr_node(x)) is not None:
        return _from_zarr(node, group, dims)
    if isinstance(x, Mapping) and {POSTERIOR, STATISTICS_OF[POSTERIOR]} <= x.keys():
        return _from_groups(x, group, dims)
    if group.strip("/") not in (POSTERIOR, ""):
        raise NoSuchGroupError(
            f"group={group!r} cannot apply: x is a {type(x).__name__}, and has no groups."
        )
    if isinstance(x, pd.DataFrame | pd.Series):
        return from_frame(pd.DataFrame(x), how)
    if not isinstance(x, _LABELLED) and is_arrow_table(x):
        return from_arrow_table(x, how)
    for matches, read in _CONTAINERS:
        if matches(x):
            return read(x, dims)
    raise InputError(
        f"x is a {type(x).__name__}. Pass an array, a dict of them, a list of chains, a table, an "
        "xarray or ArviZ object, a sampler, or a path."
    )


def _from_zarr(node: Any, group: str, dims: Dims) -> Run:
    """One group of what lies below a group of the zarr package, or its one array."""
    if is_a(node, "zarr", "Array"):
        return from_array(node, dims)
    root, path = root_and_path(node) if group == POSTERIOR else (node, "")
    groups = groups_in(hierarchy_of(root), "x", dims)
    group_in(groups, path or group, "x")
    return with_its_statistics("x", groups, (path or group).strip("/"))


def _is_inference_data(x: Any) -> bool:
    """Whether `x` behaves as ArviZ's InferenceData: a mapping with a method `groups`."""
    return isinstance(x, Mapping) and callable(getattr(type(x), "groups", None))


def _from_groups(groups: Mapping[str, Any], group: str, dims: Dims) -> Run:
    """One group of a dict such as {"posterior": ..., "sample_stats": ...}, with its statistics."""
    if group not in groups:
        raise NoSuchGroupError(str(unknown("group", group, groups)))
    how = ReadOptions(dims)
    run = as_run(groups[group], POSTERIOR, how)
    statistics = STATISTICS_OF.get(group)
    if statistics not in groups:
        return run
    return with_group(run, lambda: as_run(groups[str(statistics)], POSTERIOR, how))


def _from_list(items: Sequence[Any], group: str, how: ReadOptions) -> Run:
    """A list as a run: of paths, of one chain's numbers, or of chains in any container."""
    if not items:
        raise InputError("x is an empty list: there are no draws.")
    if _are_paths(items):
        return open_files(items, group, None, how)
    if all(np.isscalar(item) or item is np.ma.masked for item in items):
        return as_run(_as_one_array(items), group, replace(how, join="chains"))
    chains = [_as_one_array(item) if type(item) in (list, tuple) else item for item in items]
    if how.join == "draws":
        return _from_pieces(chains, group, how)
    dims, names = how.dims, named(how.dims)
    if (
        all(map(_is_bare_array, chains))
        and names[:1] != ["chain"]
        and ("chain" in names or len(names) > chains[0].ndim)
    ):
        # The list is an axis, but not the chain's.
        return as_run(_as_one_array(chains), group, how)
    runs = [
        as_run(chain, group, replace(how, dims=_dims_of_one_chain(chain, dims))) for chain in chains
    ]
    if agreed := as_in_the_longest(runs, how):
        return _from_list(items, group, agreed)
    joined = stack_runs(runs, [f"x[{i}]" for i in range(len(items))])
    if (
        dims is None
        and len(items) >= 100
        and joined.sizes[1] <= FEW_DRAWS
        and _could_be_one_draw(chains[0])
    ):
        joined.messages.add(
            f"A list of {len(items)} items reads as that many chains. If they are draws, pass "
            'np.array(x) or join="draws"; if not, dims=("chain", "draw").',
            InputWarning,
        )
    return joined


def _from_pieces(pieces: Sequence[Any], group: str, how: ReadOptions) -> Run:
    """A list of the consecutive pieces of a run, or of its single draws, as that run."""
    dims, messages = how.dims, Messages()
    if all(_is_bare_array(piece) or type(piece) is dict for piece in pieces):
        arrays = [piece if type(piece) is dict else {"x": piece} for piece in pieces]
        shapes = [list(map(np.shape, each.values())) for each in (arrays[0], arrays[-1])]
        is_flat = not any(map(fields_of, arrays[0].values()))
        if is_flat and len(pieces) > 1 and are_single_draws(shapes, len(pieces), how, messages):
            values = ({name: np.asarray(value) for name, value in each.items()} for each in arrays)
            pieces, all_dims = zip(*(with_draw_axis(each, dims) for each in values), strict=True)
            dims = all_dims[0]
        elif dims is None and shapes[0] and len(shapes[0][0]) == 2 and _is_bare_array(pieces[0]):
            dims = ("draw",)  # A piece may well have few draws.
    of_tables = replace(how, dims=dims, join="chains", interleaved=None)
    is_table = all(isinstance(piece, pd.DataFrame) for piece in pieces)
    runs = [as_run(piece, group, of_tables if is_table else ReadOptions(dims)) for piece in pieces]
    if is_table and (agreed := as_in_the_longest(runs, how)):
        return _from_pieces(pieces, group, agreed)
    run = join_pieces(runs, [f"x[{i}]" for i in range(len(runs))])
    run = replace(run, from_table=False, messages=Messages.joined([messages, run.messages]))
    return as_stated(run, replace(how, roles={}) if is_table else how)


def _is_bare_array(item: Any) -> bool:
    """Whether `item` is an array whose axes have no labels."""
    return hasattr(item, "dtype") and not isinstance(item, xr.DataArray | pd.Series)


def _could_be_one_draw(item: Any) -> bool:
    """Whether an item of a list is a vector or a nest, and so may be a draw and not a chain."""
    return fields_of(item) is not None or (_is_bare_array(item) and len(item.shape) == 1)


def _dims_of_one_chain(item: Any, dims: Dims) -> Dims:
    """The `dims` with which to read one `item` in a list of chains, given those of the list."""
    if dims and dims[0] == "chain" and not isinstance(item, xr.DataArray | xr.Dataset):
        return dims[1:]
    named_axes = isinstance(item, xr.Dataset | xr.DataTree) or _is_inference_data(item)
    one_chain = _is_bare_array(item) or (fields_of(item) is not None and not named_axes)
    return ("draw",) if one_chain and not dims else dims


def _as_one_array(rows: Sequence[Any]) -> Any:
    """Nested lists as a NumPy array, with NaN for masked values. Ragged ones are refused."""
    try:
        return np.asarray(unmasked(rows))
    except (ValueError, RecursionError):
        raise InputError("x has draws of different sizes.") from None
