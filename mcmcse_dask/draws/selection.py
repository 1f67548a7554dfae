"""The options that every analysis shares, and the variables and elements that they select."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, listing, unknown
from mcmcse_dask.draws.model.source import Variable
from mcmcse_dask.kernels.compiled import Ints


class Options(TypedDict, total=False):
    """The keywords of every function that takes draws.

    Attributes
    ----------
    group : str, default "posterior"
        The group of a tree, an InferenceData or a file.
    var_names : str or list of str
        The variables to analyse; ``~name`` leaves one out. Others are never read.
    filter_vars : {None, "like", "regex"}
        Read `var_names` as whole names, as parts of names, or as regular expressions.
    coords : dict
        The labels to keep along any dimension, ``chain`` and ``draw`` included.
    dims : tuple
        A bare array's axes, such as ``("draw", "chain", ...)``; for labelled data, the names
        that stand for (chain, draw).
    burn : int, float or "auto", default 0
        The draws, or a fraction below 1, to drop from the start of each chain. ``"auto"`` drops
        the burn-in that `diagnose` finds, at the cost of a read or two.
    thin : int, default 1
        Keep every `thin`-th draw.
    g : callable
        A vectorised function from (..., p) to (..., k). Its values take the place of the draws.
    log_weights : array, str or False
        The logs of importance weights, as chain × draw, or the name of a variable or a column that
        holds them. False ignores those that a file has.
    circular : list of str, or dict
        The variables or elements that are angles in radians, or a mapping from those to periods.
    progress : bool
        Show a bar on long work. The default is to do so in a terminal or a notebook.
    strict : bool, default True
        If False, an unknown method or an impossible q warns and falls back.
    """

    group: str
    var_names: str | Sequence[str] | None
    filter_vars: str | None
    coords: Mapping[Any, Any] | None
    dims: Sequence[Any] | None
    burn: float | str
    thin: int
    g: Callable[[NDArray[np.float64]], Any] | None
    log_weights: Any
    circular: str | Sequence[str] | Mapping[str, float] | None
    progress: bool | None
    strict: bool


_MATCHERS: dict[str | None, Callable[[str, str], object]] = {
    None: str.__eq__,
    "like": lambda pattern, name: pattern in name,
    "regex": re.search,
}


def internal_copies(variables: list[Variable], wanted: str | Sequence[str] | None) -> set[str]:
    """Those such as ``sigma_log__`` beside ``sigma``, unless a wanted name has their ending."""
    names = {variable.shape.name for variable in variables}
    asked = [wanted] if isinstance(wanted, str) else wanted or ()
    if any("__" in str(name) and not str(name).startswith("~") for name in asked):
        return set()
    return {
        name
        for name in names
        if name.endswith("__")
        and any(name[:i] in names for i, c in enumerate(name[:-2]) if c == "_")
    }


def select_variables(
    variables: list[Variable], wanted: str | Sequence[str] | None, how: str | None
) -> list[Variable]:
    if how not in _MATCHERS:
        raise unknown("filter_vars", how, ["like", "regex"])
    if wanted is None:
        return variables
    named = {variable.shape.name: variable for variable in variables}
    kept: list[str] | None = None
    dropped: set[str] = set()
    for pattern in map(str, [wanted] if isinstance(wanted, str) else wanted):
        if pattern.startswith("~") and pattern not in named:
            dropped.update(_matching(pattern[1:], named, how))
        else:
            kept = (kept or []) + _matching(pattern, named, how)
    chosen = dict.fromkeys(named if kept is None and dropped else kept or [])
    return [named[name] for name in chosen if name not in dropped]


def _matching(pattern: str, named: Mapping[str, Variable], how: str | None) -> list[str]:
    if how is None and pattern in named:
        return [pattern]
    try:
        found = [name for name in named if _MATCHERS[how](pattern, name)]
    except re.error as error:
        raise InputError(f"var_names: {pattern!r} is no regular expression ({error}).") from None
    if not found:
        raise unknown("variable", pattern, named)
    return found


def places(dim: Hashable, ticks: NDArray[Any], wanted: Any) -> Ints:
    """Where the labels `wanted` (one, many, or an inclusive slice) lie among `ticks`."""
    index = pd.Index(ticks)
    if isinstance(wanted, slice):
        return np.arange(len(index))[index.slice_indexer(wanted.start, wanted.stop, wanted.step)]
    labels = list(wanted) if np.ndim(wanted) else [np.asarray(wanted)[()]]
    found = index.get_indexer_for(pd.Index(labels))
    if (found < 0).any():  # A command line gives every label as text.
        found = index.astype(str).get_indexer_for(pd.Index([str(label) for label in labels]))
    if (found < 0).any():
        missing = [label for label in labels if str(label) not in index.astype(str)]
        raise InputError(f"coords: {dim} has no {listing(missing)}. It has {listing(index)}.")
    return np.asarray(found, np.int64)


def select_elements(variables: list[Variable], coords: Mapping[Any, Any]) -> list[Variable]:
    for dim, wanted in coords.items():
        if not any(dim in variable.shape.sizes for variable in variables):
            known = {str(dim) for variable in variables for dim in variable.shape.sizes}
            raise unknown("dimension in coords", dim, ["chain", "draw", *sorted(known)])
        variables = [
            v.take(dim, places(dim, v.shape.ticks(dim), wanted)) if dim in v.shape.sizes else v
            for v in variables
        ]
    return variables
