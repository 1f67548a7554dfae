"""Whatever the user passed, as a source."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.draws.containers.arrays import from_array
from mcmcse_dask.draws.containers.frames import from_frame
from mcmcse_dask.draws.containers.labelled import from_dataarray, from_dataset, from_tree
from mcmcse_dask.draws.model.axes import FEW, Dims, named
from mcmcse_dask.draws.model.source import Source
from mcmcse_dask.draws.model.stacked import stack_sources
from mcmcse_dask.draws.opening import open_source

POSTERIOR = "posterior"


def as_source(x: Any, group: str = POSTERIOR, dims: Dims = None) -> Source:
    """Recognise a container. ArviZ's are known by their behaviour, so it is never imported."""
    if isinstance(x, Source):
        return x
    if isinstance(x, str | os.PathLike):
        return open_source([x], group=group, dims=dims)
    if isinstance(x, xr.DataTree) or (isinstance(x, Mapping) and hasattr(x, "groups")):
        return from_tree(x, group, dims)
    if isinstance(x, list | tuple):
        return _from_list(x, group, dims)
    if group.strip("/") not in (POSTERIOR, ""):
        raise InputError(
            f"group={group!r} cannot apply: x is a {type(x).__name__}, and has no groups."
        )
    if isinstance(x, xr.DataArray):
        return from_dataarray(x, dims)
    if isinstance(x, xr.Dataset):
        return from_dataset(x, dims)
    if isinstance(x, pd.DataFrame | pd.Series):
        return from_frame(pd.DataFrame(x), dims)
    if hasattr(x, "shape") and hasattr(x, "dtype"):
        return from_array(np.asarray(x) if isinstance(x, np.matrix) else x, dims)
    raise InputError(
        f"x is a {type(x).__name__}. Pass an array, a list of chains, a DataFrame, an xarray or "
        "ArviZ object, or a path."
    )


def _from_list(items: Sequence[Any], group: str, dims: Dims) -> Source:
    if not items:
        raise InputError("x is an empty list: there are no draws.")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return open_source(items, group=group, dims=dims)
    if all(np.isscalar(item) for item in items):
        return as_source(np.asarray(items), group, dims)
    chains = [_array(item) if isinstance(item, list | tuple) else item for item in items]
    names = named(dims)
    if (
        all(map(_is_bare, chains))
        and names[:1] != ["chain"]
        and ("chain" in names or len(names) > chains[0].ndim)
    ):
        return as_source(_array(chains), group, dims)  # The list is an axis, but not the chain's.
    sources = [as_source(chain, group, _own_dims(chain, dims)) for chain in chains]
    joined = stack_sources(sources, [f"x[{i}]" for i in range(len(items))])
    if dims is None and len(items) >= 100 and np.ndim(items[0]) == 1 and len(items[0]) <= FEW:
        joined.messages.add(
            f"A list of {len(items)} items reads as that many chains. If they are draws, pass "
            'np.array(x); if not, dims=("chain", "draw").',
            InputWarning,
        )
    return joined


def _is_bare(item: Any) -> bool:
    return hasattr(item, "dtype") and not isinstance(item, xr.DataArray | pd.Series)


def _own_dims(item: Any, dims: Dims) -> Dims:
    """What `dims` says of one chain in a list."""
    if dims and dims[0] == "chain" and not isinstance(item, xr.DataArray | xr.Dataset):
        return dims[1:]
    return ("draw",) if _is_bare(item) and not dims else dims


def _array(rows: Sequence[Any]) -> Any:
    try:
        return np.asarray(rows)
    except ValueError:
        raise InputError("x has draws of different sizes.") from None
