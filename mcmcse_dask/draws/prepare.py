"""From a source and the shared options to `Draws`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, InputWarning, listing, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.containers.zarr_arrays import doubts
from mcmcse_dask.draws.model.ends import witnesses
from mcmcse_dask.draws.model.function import Function
from mcmcse_dask.draws.model.layout import Layout
from mcmcse_dask.draws.model.sampler import STATISTICS_OF, among_parameters
from mcmcse_dask.draws.model.source import Shape, Source, is_numeric
from mcmcse_dask.draws.model.view import Draws, Ranges, slabs_of
from mcmcse_dask.draws.recognising import POSTERIOR, as_source
from mcmcse_dask.draws.selection import (
    Options,
    internal_copies,
    places,
    select_elements,
    select_variables,
)
from mcmcse_dask.draws.weighting import read_weights, with_weights
from mcmcse_dask.kernels.compiled import Ints

_TRIAL_DRAWS = 3
_TYPES = {
    "group": (str,),
    "var_names": (list, Iterable),
    "coords": (dict, Mapping),
    "dims": (tuple, Sequence),
    "circular": (list, Iterable),
}


def burn_is_automatic(options: Options) -> bool:
    return isinstance(burn := options.get("burn"), str) and burn == "auto"


def burn_of(options: Options) -> float:
    """What is dropped before any look at the draws."""
    burn = options.get("burn", 0)
    return 0 if isinstance(burn, str) else burn


def check_options(options: Options) -> None:
    for key in options:
        if key not in Options.__annotations__:
            raise unknown("option", key, Options.__annotations__)
    for key, kinds in _TYPES.items():
        if not isinstance(value := options.get(key), (*kinds, type(None))):
            raise InputError(f"{key} must be a {kinds[0].__name__.lower()}, not {value!r}.")
    burn, thin = options.get("burn", 0), options.get("thin", 1)
    counted = isinstance(burn, Real) and (0 <= burn < 1 or (burn >= 1 and burn % 1 == 0))
    if not counted and not burn_is_automatic(options):
        raise InputError(
            f'burn must be a number of draws, a fraction below 1 or "auto", not {burn!r}.'
        )
    if not isinstance(thin, Integral) or thin < 1:
        raise InputError(f"thin must be a whole number, at least 1, not {thin!r}.")


def select(x: Any, options: Options, copies: bool = False) -> Source:
    """The source of `x`, with only the variables and elements that the options ask for.

    A sampler's internal `copies` of parameters are left out by default.
    """
    check_options(options)
    source = among_parameters(as_source(x, options.get("group") or POSTERIOR, options.get("dims")))
    source = with_weights(
        source,
        options.get("log_weights"),
        partial(as_source, x, STATISTICS_OF[POSTERIOR], options.get("dims")),
    )
    messages, wanted = source.messages.copy(), options.get("var_names")
    wanted = wanted if wanted is None or isinstance(wanted, str) else list(wanted)
    variables = select_variables(source.variables, wanted, options.get("filter_vars"))
    internal = set() if copies else internal_copies(source.variables, wanted)
    if left := [v.shape.name for v in variables if v.shape.name in internal]:
        variables = [v for v in variables if v.shape.name not in internal]
        messages.add(
            f"Left out, as the sampler's copies (var_names can name them): {listing(left)}."
        )
    coords = {
        k: v
        for k, v in (options.get("coords") or {}).items()
        if k not in (*source.axis_names, "chain", "draw")
    }
    variables = [v for v in select_elements(variables, coords) if v.shape.width]
    if not variables:
        raise InputError(" ".join(["There are no parameters to analyse.", *source.messages.texts]))
    for variable in variables:
        is_numeric(variable.shape.name, variable.stored.dtype, [])
    for stored in dict.fromkeys(variable.stored for variable in variables):
        for message in doubts(stored.array):
            messages.add(message, InputWarning)
    return replace(
        source,
        variables=variables,
        messages=messages,
        witnesses=witnesses(variables, source.variables),
    )


def everything(source: Source) -> Draws:
    """Every stored draw of every chain."""
    chains = source.sizes[0]
    ranges = Ranges(
        slabs_of(source.variables), np.arange(chains), np.zeros(chains, np.int64), source.room
    )
    layout = Layout(tuple(variable.shape for variable in source.variables), source.kind)
    names = np.arange(chains) if source.chains is None else source.chains
    return Draws(ranges, layout, names, (), source.ensemble, source.axes_named, source.sampler)


def as_draws(source: Source, options: Options, messages: Messages) -> Draws:
    """Apply the options that choose chains and draws, and `g`."""
    draws = everything(source)
    kept, start, stop, step = _sample_coords(source, draws, options)
    lengths = np.maximum(-(-(np.minimum(draws.lengths[kept], stop) - start) // step), 0)
    burn, thin = burn_of(options), int(options.get("thin", 1))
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
        messages.add(f"Chains with no draws are left out: {empty}.", InputWarning)
    if source.row_ends and burnt.any():
        _note_rows([source.row_ends[chain] for chain in kept], start + burnt * step, messages)
    used = left > 0
    ranges = Ranges(
        draws.ranges.slabs, kept[used], (start + burnt * step)[used], left[used], step * thin
    )
    draws = replace(
        draws,
        ranges=ranges,
        chain_names=draws.chain_names[kept[used]],
        burnt=int(burnt.max()),
        thin=thin,
    )
    if source.log_weights is not None:
        messages.add("The draws are weighted. R-hat and the checks of the chains are not.")
        draws = replace(draws, weights=read_weights(source.log_weights, ranges))
    g = options.get("g")
    return draws if g is None else _through(draws, g, all(v.kind == "b" for v in source.variables))


def _note_rows(row_ends: list[Ints], burnt: Ints, messages: Messages) -> None:
    gone = sum(int((ends <= cut).sum()) for ends, cut in zip(row_ends, burnt, strict=True))
    messages.add(
        f"burn counts weight, not rows as GetDist does. It dropped a weight of {burnt.sum():,}, "
        f"which is {gone:,} of {sum(map(len, row_ends)):,} rows."
    )


def _sample_coords(source: Source, draws: Draws, options: Options) -> tuple[Ints, int, int, int]:
    """The chains, and the start, stop and step of the draws, that `coords` keeps."""
    coords, room = options.get("coords") or {}, source.sizes[1]
    chain, draw = source.axis_names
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


def keeps_every_draw(source: Source, options: Options) -> bool:
    """From the first that is kept to the last."""
    return (
        options.get("thin", 1) == 1 and _sample_coords(source, everything(source), options)[3] == 1
    )


def _through(draws: Draws, g: Any, flags: bool) -> Draws:
    """Apply g, which is tried on the first draws to learn how many values it returns."""
    first = next(draws.window(0, _TRIAL_DRAWS).ranges.rows(0))
    function, result = Function.tried(g, first[None], flags)
    kind = draws.layout.kind
    layout = (
        Layout((Shape("g"),), kind)
        if result.ndim == 2
        else Layout.flat("g", result[0, 0].size, kind)
    )
    return replace(draws, layout=layout, transforms=(function,))
