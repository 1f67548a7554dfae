"""What the shared options keep of a run: its variables, their elements, its chains and draws."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Ints, ceil_divide
from mcmcse_dask.base.errors import InputError, InputWarning, listing, unknown
from mcmcse_dask.base.messages import BURN_IN_KEPT, NOT_A_CHAIN, Messages
from mcmcse_dask.run.alignment import with_statistics_among_parameters
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ends import end_markers
from mcmcse_dask.run.options import Options, ReadOptions, burn_of, checks_are_wanted, var_names_of
from mcmcse_dask.run.roles import COOLING
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.stamps import missing_chunks
from mcmcse_dask.run.variables import Variable, is_numeric

# By the option `filter_vars`: whether a pattern matches a variable's name.
_MATCHERS: dict[str | None, Callable[[str, str], object]] = {
    None: str.__eq__,
    "like": lambda pattern, name: pattern in name,
    "regex": re.search,
}


def select(run: Run, options: Options, keep_copies: bool = False) -> Run:
    """The run with only the variables and elements that `var_names` and `coords` ask for.

    A sampler's internal copies of parameters are left out, unless named or asked to be kept.
    """
    run = with_statistics_among_parameters(run)
    messages = run.messages.copy()
    note_origin(run, messages)
    patterns = var_names_of(options)
    variables = _named(run.variables, patterns, options.get("filter_vars"), messages)
    copies = set() if keep_copies else _internal_copies(run.variables, patterns or [])
    left_out = [variable.shape.name for variable in variables if variable.shape.name in copies]
    if left_out:
        variables = [variable for variable in variables if variable.shape.name not in copies]
        messages.add(
            f"Left out, as the sampler's copies (var_names can name them): {listing(left_out)}."
        )
    for dim, labels in (options.get("coords") or {}).items():
        if dim not in (*run.axis_names, "chain", "draw"):
            variables = _with_labels(variables, dim, labels)
    variables = [variable for variable in variables if variable.shape.width]
    if not variables:
        raise InputError(" ".join(["There are no parameters to analyse.", *run.messages.texts]))
    for variable in variables:
        is_numeric(variable.shape.name, variable.stored.dtype)  # It raises for a complex one.
    for stored in dict.fromkeys(variable.stored for variable in variables):
        for message in missing_chunks(stored):
            messages.add(message, InputWarning)
    markers = end_markers(variables, run.variables)
    return replace(run, variables=variables, messages=messages, end_markers=markers)


def reading_for(options: Options) -> ReadOptions:
    """What to tell a reader whose run goes to `select`, so that it may skip the other variables."""

    def asked_for(variables: list[Variable]) -> list[Variable]:
        with suppress(InputError):  # `select` will raise it.
            return _named(variables, var_names_of(options), options.get("filter_vars"), Messages())
        return variables

    how = ReadOptions.of(options)
    return how if options.get("var_names") is None else replace(how, select=asked_for)


def note_origin(run: Run, messages: Messages) -> None:
    """Say so if a run is no Markov chain, or is one of a tempered posterior and has no weights."""
    if run.nested:
        messages.discard(BURN_IN_KEPT)
        messages.add(NOT_A_CHAIN)
    if run.temperature != 1 and run.log_weights is None:
        messages.add(
            f"These chains were run at temperature {run.temperature:g}, so they are not draws of "
            f"the posterior: its sds are about {run.temperature**-0.5:.2g} times theirs. To cool "
            f'them, pass log_weights="{COOLING}" (--log-weights {COOLING}) with the files.',
            InputWarning,
        )


def _internal_copies(variables: list[Variable], patterns: Sequence[str]) -> set[str]:
    """The names of a sampler's transformed copies, such as ``sigma_log__`` beside ``sigma``.

    The set is empty if one of the `patterns` asks for a name with ``__`` in it.
    """
    if any("__" in str(pattern) and not str(pattern).startswith("~") for pattern in patterns):
        return set()
    names = {variable.shape.name for variable in variables}
    copies = set()
    for name in names:
        stems = (name[:i] for i, letter in enumerate(name[:-2]) if letter == "_")
        if name.endswith("__") and any(stem in names for stem in stems):
            copies.add(name)
    return copies


def _named(
    variables: list[Variable], patterns: list[str] | None, how: str | None, messages: Messages
) -> list[Variable]:
    """The variables that match `patterns`, in their order. A pattern after ``~`` excludes."""
    if how not in tuple(_MATCHERS):
        raise unknown("filter_vars", how, ["like", "regex"])
    if patterns is None:
        return variables
    by_name = {variable.shape.name: variable for variable in variables}
    included: list[str] = []
    excluded: set[str] = set()
    for pattern in map(str, patterns):
        if pattern.startswith("~") and pattern not in by_name:
            if not (names := _matching(pattern[1:], by_name, how)):
                messages.add(
                    f"var_names leaves out {pattern[1:]}, which is not among the variables."
                )
            excluded.update(names)
        elif names := _matching(pattern, by_name, how):
            included += names
        else:
            raise unknown("variable", pattern, by_name)
    if patterns and not included:
        included = list(by_name)
    return [by_name[name] for name in dict.fromkeys(included) if name not in excluded]


def _matching(pattern: str, by_name: Mapping[str, Variable], how: str | None) -> list[str]:
    """The names that match one pattern."""
    if how is None and pattern in by_name:
        return [pattern]
    try:
        return [name for name in by_name if _MATCHERS[how](pattern, name)]
    except re.error as error:
        raise InputError(f"var_names: {pattern!r} is no regular expression ({error}).") from None


def _places(dim: Hashable, ticks: NDArray[Any], wanted: Any) -> Ints:
    """The places of the `wanted` labels among `ticks`, the labels of the dimension `dim`.

    `wanted` is one label, several, or a slice that includes its end.
    """
    index = pd.Index(ticks)
    if isinstance(wanted, slice):
        return np.arange(len(index))[index.slice_indexer(wanted.start, wanted.stop, wanted.step)]
    labels = list(wanted) if np.ndim(wanted) else [np.asarray(wanted)[()]]
    places = index.get_indexer_for(pd.Index(labels))
    if (places < 0).any():  # A command line gives every label as text.
        places = index.astype(str).get_indexer_for(pd.Index([str(label) for label in labels]))
    if (places < 0).any():
        missing = [label for label in labels if str(label) not in index.astype(str)]
        raise InputError(f"coords: {dim} has no {listing(missing)}. It has {listing(index)}.")
    return np.asarray(places, np.int64)


def _with_labels(variables: list[Variable], dim: Hashable, labels: Any) -> list[Variable]:
    """The variables, with only these `labels` in those that have the dimension `dim`."""
    if not any(dim in variable.shape.sizes for variable in variables):
        known = {str(name) for variable in variables for name in variable.shape.sizes}
        raise unknown("dimension in coords", dim, ["chain", "draw", *sorted(known)])
    return [
        variable.take(dim, _places(dim, variable.shape.ticks(dim), labels))
        if dim in variable.shape.sizes
        else variable
        for variable in variables
    ]


@dataclass(frozen=True)
class _Kept:
    """The places of the chains, and of the draws, that `coords` keeps."""

    chains: Ints
    draws: range


def _kept_by_coords(run: Run, options: Options) -> _Kept:
    """The places of the chains and draws that the option `coords` keeps; by default, all."""
    coords = options.get("coords") or {}
    chain_dim, draw_dim = run.axis_names
    chain_count, draw_count = run.sizes
    chains = np.arange(chain_count)
    wanted_chains = coords.get(chain_dim, coords.get("chain"))
    if wanted_chains is not None:
        chains = _places(chain_dim, chains if run.chains is None else run.chains, wanted_chains)
    wanted_draws = coords.get(draw_dim, coords.get("draw"))
    if wanted_draws is None:
        return _Kept(chains, range(draw_count))
    draw_labels = np.arange(draw_count) if run.draws is None else run.draws
    draws = _places(draw_dim, draw_labels, wanted_draws)
    steps = set(np.diff(draws)) or {1}
    if not len(draws) or len(steps) > 1 or min(steps) < 1:
        raise InputError("coords: draws must be evenly spaced, in order, and at least one.")
    return _Kept(chains, range(draws[0], draws[-1] + 1, min(steps)))


def skips_draws(run: Run, options: Options) -> bool:
    """Whether the options leave out draws between the first and the last that they keep."""
    return options.get("thin", 1) > 1 or _kept_by_coords(run, options).draws.step > 1


def select_draws(run: Run, options: Options, messages: Messages) -> Draws:
    """The chains and draws of the run that `coords`, `burn` and `thin` keep, in that order."""
    every = Draws.of(run)
    kept = _kept_by_coords(run, options)
    start, step = kept.draws.start, kept.draws.step
    stops = np.minimum(every.lengths[kept.chains], kept.draws.stop)
    lengths = np.maximum(ceil_divide(stops - start, step), 0)
    burn = burn_of(options)
    thin = int(options.get("thin", 1))
    if run.nested and burn:
        raise InputError("burn cannot apply: these points are not a Markov chain, and have none.")
    if burn < 1:  # A fraction. The 1e-9 keeps 0.29 × 100 from being rounded down to 28.
        burnt = np.floor(lengths * burn + 1e-9).astype(np.int64)
    else:
        burnt = np.full(len(lengths), int(burn))
    firsts = start + burnt * step
    remaining = ceil_divide(lengths - burnt, thin)
    used = remaining > 0
    if not used.any():
        cause = f"burn={burn} leaves none of {lengths.max()}" if lengths.any() else "x is empty"
        raise InputError(f"There are no draws to analyse: {cause}.")
    if not used.all():
        empty = listing(every.chain_names[kept.chains[~used]])
        messages.add(f"Chains with no draws are left out: {empty}.", InputWarning)
    if run.row_ends and burnt.any():
        _note_burnt_rows([run.row_ends[chain] for chain in kept.chains], firsts, messages)
    chains = kept.chains[used]
    ranges = replace(
        every.ranges, chains=chains, first=firsts[used], lengths=remaining[used], step=step * thin
    )
    names = every.chain_names[chains]
    return replace(
        every,
        ranges=ranges,
        chain_names=names,
        burnt=int(burnt.max()),
        thin=thin,
        checked=checks_are_wanted(options),
    )


def _note_burnt_rows(row_ends: list[Ints], firsts: Ints, messages: Messages) -> None:
    """Say how many of a file's weighted rows lie before each chain's first kept draw."""
    gone = sum(int((ends <= first).sum()) for ends, first in zip(row_ends, firsts, strict=True))
    messages.add(
        f"burn counts weight, not rows as GetDist does. It dropped a weight of {firsts.sum():,}, "
        f"which is {gone:,} of {sum(map(len, row_ends)):,} rows."
    )
