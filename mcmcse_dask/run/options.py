"""The options that every analysis shares."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, unknown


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
        The logs of importance weights, or the name of a variable or a column that holds them.
        Labelled weights are matched with the draws by label. Others are chain × draw, or one for
        each row of a table, in the order in which you give the draws. False ignores a file's own.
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


# For some options: the type to name in an error, and the kind of value that will do.
_TYPES = {
    "group": ("str", str),
    "var_names": ("list", Iterable),
    "coords": ("dict", Mapping),
    "dims": ("tuple", Sequence),
    "circular": ("list", Iterable),
}


def check_options(options: Options) -> None:
    """Refuse options that are wrong whatever the draws are."""
    for key in options:
        if key not in Options.__annotations__:
            raise unknown("option", key, Options.__annotations__)
    for key, (name, kind) in _TYPES.items():
        value = options.get(key)
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{key} must be a {name}, not {value!r}.")
    burn, thin = options.get("burn", 0), options.get("thin", 1)
    is_amount = isinstance(burn, Real) and (0 <= burn < 1 or (burn >= 1 and burn % 1 == 0))
    if not is_amount and not burn_is_automatic(options):
        raise InputError(
            f'burn must be a number of draws, a fraction below 1 or "auto", not {burn!r}.'
        )
    if not isinstance(thin, Integral) or thin < 1:
        raise InputError(f"thin must be a whole number, at least 1, not {thin!r}.")


def burn_is_automatic(options: Options) -> bool:
    """Whether the options have ``burn="auto"``."""
    burn = options.get("burn")
    return isinstance(burn, str) and burn == "auto"


def burn_of(options: Options) -> float:
    """The draws, or the fraction, that `burn` drops before any look at them. For "auto", none."""
    burn = options.get("burn", 0)
    return 0 if isinstance(burn, str) else burn
