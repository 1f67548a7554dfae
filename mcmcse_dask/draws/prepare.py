"""From whatever the user passed, and the shared options, to `Draws`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.draws import containers
from mcmcse_dask.draws.formats.stores import doubts
from mcmcse_dask.draws.frames import from_frame
from mcmcse_dask.draws.layout import Layout
from mcmcse_dask.draws.opening import open_source
from mcmcse_dask.draws.selection import Options, places, select_elements, select_variables
from mcmcse_dask.draws.source import Shape, Source
from mcmcse_dask.draws.stacked import stack_sources
from mcmcse_dask.draws.view import Draws, Extent, Function, slabs_of
from mcmcse_dask.errors import InputError, InputWarning, Notes, listing, unknown
from mcmcse_dask.kernels.compiled import Ints

_TYPES = {
    "group": (str,),
    "var_names": (list, Iterable),
    "coords": (dict, Mapping),
    "dims": (tuple, Sequence),
}


def as_source(x: Any, group: str = "posterior", dims: containers.Dims = None) -> Source:
    """Recognise a container. ArviZ's are known by their behaviour, so it is never imported."""
    if isinstance(x, Source):
        return x
    if isinstance(x, str | os.PathLike):
        return open_source([x], group=group, dims=dims)
    if isinstance(x, xr.DataArray):
        return containers.from_dataarray(x, dims)
    if isinstance(x, xr.Dataset):
        return containers.from_dataset(x, dims)
    if isinstance(x, xr.DataTree) or (isinstance(x, Mapping) and hasattr(x, "groups")):
        return containers.from_dataset(containers.group_of(x, group), dims)
    if isinstance(x, pd.DataFrame | pd.Series):
        return from_frame(pd.DataFrame(x))
    if isinstance(x, list | tuple):
        return _from_list(x, group, dims)
    if hasattr(x, "shape") and hasattr(x, "dtype"):
        return containers.from_array(np.asarray(x) if isinstance(x, np.matrix) else x, dims)
    raise InputError(
        f"x is a {type(x).__name__}. Pass an array, a list of chains, a DataFrame, an xarray or "
        "ArviZ object, or a path."
    )


def _from_list(items: Sequence[Any], group: str, dims: containers.Dims) -> Source:
    if not items:
        raise InputError("x is an empty list: there are no draws.")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return open_source(items, group=group, dims=dims)
    if all(np.isscalar(item) for item in items):
        return containers.from_array(np.asarray(items), dims)
    sources = []
    for item in items:
        chain = _array(item) if isinstance(item, list | tuple) else item
        bare = hasattr(chain, "dtype") and not isinstance(chain, xr.DataArray | pd.Series)
        sources.append(as_source(chain, group, ("draw",) if bare else dims))
    joined = stack_sources(sources, [f"x[{i}]" for i in range(len(items))])
    if dims is None and len(items) >= 100 and np.ndim(items[0]) == 1 and len(items[0]) <= 64:
        joined.notes.add(
            f"A list of {len(items)} items reads as that many chains. If they are draws, pass "
            'np.array(x); if not, dims=("chain", "draw").',
            InputWarning,
        )
    return joined


def _array(rows: Sequence[Any]) -> Any:
    try:
        return np.asarray(rows)
    except ValueError:
        raise InputError("A chain in x has draws of different sizes.") from None


def check_options(options: Options) -> None:
    for key in options:
        if key not in Options.__annotations__:
            raise unknown("option", key, Options.__annotations__)
    for key, kinds in _TYPES.items():
        if not isinstance(value := options.get(key), (*kinds, type(None))):
            raise InputError(f"{key} must be a {kinds[0].__name__.lower()}, not {value!r}.")
    burn, thin = options.get("burn", 0), options.get("thin", 1)
    if not isinstance(burn, Real) or not (0 <= burn < 1 or (burn >= 1 and burn % 1 == 0)):
        raise InputError(f"burn must be a number of draws or a fraction below 1, not {burn!r}.")
    if not isinstance(thin, Integral) or thin < 1:
        raise InputError(f"thin must be a whole number, at least 1, not {thin!r}.")


def select(x: Any, options: Options) -> Source:
    """The source of `x`, with only the variables and elements that the options ask for."""
    check_options(options)
    source = as_source(x, options.get("group", "posterior"), options.get("dims"))
    variables = select_variables(
        source.variables, options.get("var_names"), options.get("filter_vars")
    )
    sample = containers.sample_dims(options.get("dims") if source.kind != "array" else None)
    coords = {
        k: v
        for k, v in (options.get("coords") or {}).items()
        if k not in (*sample, "chain", "draw")
    }
    variables = [v for v in select_elements(variables, coords) if v.shape.width]
    if not variables:
        raise InputError(" ".join(["There are no parameters to analyse.", *source.notes.messages]))
    notes = Notes(list(source.notes.entries))
    for variable in variables:
        containers.is_numeric(variable.shape.name, variable.stored.dtype, [])
    for stored in dict.fromkeys(variable.stored for variable in variables):
        for message in doubts(stored.array):
            notes.add(message, InputWarning)
    return replace(source, variables=variables, notes=notes)


def everything(source: Source) -> Draws:
    """Every stored draw of every chain."""
    chains, draws = source.extent
    lengths = np.full(chains, draws) if source.lengths is None else source.lengths
    extent = Extent(
        slabs_of(source.variables), np.arange(chains), np.zeros(chains, np.int64), lengths
    )
    layout = Layout(tuple(variable.shape for variable in source.variables), source.kind)
    names = np.arange(chains) if source.chains is None else source.chains
    return Draws(extent, layout, names, ensemble=source.ensemble)


def as_draws(source: Source, options: Options, notes: Notes) -> Draws:
    """Apply the options that choose chains and draws, and `g`."""
    draws = everything(source)
    kept, start, stop, step = _sample_coords(source, draws, options)
    lengths = np.maximum(-(-(np.minimum(draws.lengths[kept], stop) - start) // step), 0)
    burn, thin = options.get("burn", 0), int(options.get("thin", 1))
    burnt = (
        np.floor(lengths * burn + 1e-9).astype(np.int64)
        if burn < 1
        else np.full(len(kept), int(burn))
    )
    left = -(-(lengths - burnt) // thin)
    if not (left > 0).any():
        cause = f"burn={burn} leaves none of {lengths.max()}" if lengths.any() else "x is empty"
        raise InputError(f"There are no draws to analyse: {cause}.")
    if (left <= 0).any():
        empty = listing(draws.chain_names[kept[left <= 0]])
        notes.add(f"Chains with no draws are left out: {empty}.", InputWarning)
    used = left > 0
    extent = Extent(
        draws.extent.slabs, kept[used], (start + burnt * step)[used], left[used], step * thin
    )
    draws = replace(draws, extent=extent, chain_names=draws.chain_names[kept[used]])
    g = options.get("g")
    return draws if g is None else _through(draws, Function(g))


def _sample_coords(source: Source, draws: Draws, options: Options) -> tuple[Ints, int, int, int]:
    """The chains, and the start, stop and step of the draws, that `coords` keeps."""
    coords, room = options.get("coords") or {}, source.extent[1]
    chain, draw = containers.sample_dims(options.get("dims") if source.kind != "array" else None)
    kept = np.arange(draws.chains)
    if (wanted := coords.get(chain, coords.get("chain"))) is not None:
        kept = places(chain, draws.chain_names, wanted)
    if (wanted := coords.get(draw, coords.get("draw"))) is None:
        return kept, 0, room, 1
    found = places(draw, np.arange(room) if source.draws is None else source.draws, wanted)
    steps = set(np.diff(found)) or {1}
    if not len(found) or len(steps) > 1 or min(steps) < 1:
        raise InputError("coords: draws must be evenly spaced, in order, and at least one.")
    return kept, int(found[0]), int(found[-1]) + 1, int(min(steps))


def _through(draws: Draws, function: Function) -> Draws:
    """Apply g, which is tried on made-up draws to learn how many values it returns."""
    if not callable(function.g):
        raise InputError(f"g must be a function, not {function.g!r}.")
    trial = np.random.default_rng(0).uniform(0.1, 0.9, (2, 3, draws.width))
    try:
        with np.errstate(all="ignore"):
            width = function(trial, slice(None)).shape[2]
            scalar = np.ndim(function.g(trial)) == 2
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"g failed on an array of shape {trial.shape}: {error!r}.") from error
    layout = (
        Layout((Shape("g"),), draws.layout.kind)
        if scalar
        else Layout.flat("g", width, draws.layout.kind)
    )
    return replace(draws, layout=layout, transforms=(function,))
