"""Whatever the user passed, as a run."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, InputWarning, unknown
from mcmcse_dask.readers.containers.arrays import from_array, is_array, unmasked
from mcmcse_dask.readers.containers.frames import from_arrow_table, from_frame, is_arrow_table
from mcmcse_dask.readers.containers.nests import fields_of, from_nest
from mcmcse_dask.readers.containers.samplers import (
    cmdstan_files,
    from_cmdstan,
    from_emcee,
    from_pyro,
    is_cmdstan,
    is_emcee,
    is_pyro,
)
from mcmcse_dask.readers.containers.xarrays import from_bare_dataset, from_dataarray, from_tree
from mcmcse_dask.readers.opening import open_files
from mcmcse_dask.run.alignment import with_group
from mcmcse_dask.run.axes import FEW_DRAWS, Dims, named
from mcmcse_dask.run.roles import POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.stacking import stack_runs

# Their variables and columns are attributes, which could pass for a sampler's.
_LABELLED = xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series
# Pairs of a test and a reader. The first test that an input passes picks its reader.
_CONTAINERS: list[tuple[Callable[[Any], object], Callable[[Any, Dims], Run]]] = [
    (lambda x: isinstance(x, xr.DataArray), from_dataarray),
    (lambda x: isinstance(x, xr.Dataset), from_bare_dataset),
    (lambda x: isinstance(x, _LABELLED), lambda x, dims: from_frame(pd.DataFrame(x), dims)),
    (is_emcee, from_emcee),
    (is_pyro, from_pyro),
    (is_cmdstan, from_cmdstan),
    (is_arrow_table, from_arrow_table),
    (lambda x: fields_of(x) is not None, from_nest),
    (is_array, from_array),
]


def as_run(x: Any, group: str = POSTERIOR, dims: Dims = None) -> Run:
    """One `group` of any input as a run: paths, arrays, tables, xarray's objects or a sampler.

    Other libraries' containers are known by their behaviour, so that none has to be imported.
    """
    if isinstance(x, Run):
        return x
    if isinstance(x, str | os.PathLike):
        return open_files([x], group=group, dims=dims)
    if isinstance(x, xr.DataTree) or _is_inference_data(x):
        return from_tree(x, group, dims)
    if isinstance(x, Mapping) and {POSTERIOR, STATISTICS_OF[POSTERIOR]} <= x.keys():
        return _from_groups(x, group, dims)
    if isinstance(x, list | tuple) and fields_of(x) is None:
        return _from_list(x, group, dims)
    if not isinstance(x, _LABELLED) and is_cmdstan(x):
        files = cmdstan_files(x)
        if files:
            return open_files(files, group=group, dims=dims)
    if group.strip("/") not in (POSTERIOR, ""):
        raise InputError(
            f"group={group!r} cannot apply: x is a {type(x).__name__}, and has no groups."
        )
    for matches, read in _CONTAINERS:
        if matches(x):
            return read(x, dims)
    raise InputError(
        f"x is a {type(x).__name__}. Pass an array, a dict of them, a list of chains, a table, an "
        "xarray or ArviZ object, a sampler, or a path."
    )


def _is_inference_data(x: Any) -> bool:
    """Whether `x` behaves as ArviZ's InferenceData: a mapping with a method `groups`."""
    return isinstance(x, Mapping) and callable(getattr(type(x), "groups", None))


def _from_groups(groups: Mapping[str, Any], group: str, dims: Dims) -> Run:
    """One group of a dict such as {"posterior": ..., "sample_stats": ...}, with its statistics."""
    if group not in groups:
        raise unknown("group", group, groups)
    run = as_run(groups[group], dims=dims)
    statistics = STATISTICS_OF.get(group)
    if statistics not in groups:
        return run
    return with_group(run, lambda: as_run(groups[str(statistics)], dims=dims))


def _from_list(items: Sequence[Any], group: str, dims: Dims) -> Run:
    """A list as a run: of paths, of one chain's numbers, or of chains in any container."""
    if not items:
        raise InputError("x is an empty list: there are no draws.")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return open_files(items, group=group, dims=dims)
    if all(np.isscalar(item) or item is np.ma.masked for item in items):
        return as_run(_as_one_array(items), group, dims)
    chains = [_as_one_array(item) if type(item) in (list, tuple) else item for item in items]
    names = named(dims)
    if (
        all(map(_is_bare_array, chains))
        and names[:1] != ["chain"]
        and ("chain" in names or len(names) > chains[0].ndim)
    ):
        return as_run(
            _as_one_array(chains), group, dims
        )  # The list is an axis, but not the chain's.
    runs = [as_run(chain, group, _dims_of_one_chain(chain, dims)) for chain in chains]
    joined = stack_runs(runs, [f"x[{i}]" for i in range(len(items))])
    if (
        dims is None
        and len(items) >= 100
        and joined.sizes[1] <= FEW_DRAWS
        and _could_be_one_draw(chains[0])
    ):
        joined.messages.add(
            f"A list of {len(items)} items reads as that many chains. If they are draws, pass "
            'np.array(x); if not, dims=("chain", "draw").',
            InputWarning,
        )
    return joined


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
