"""The options that every analysis shares."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.run.roles import STATED_ROLES
from mcmcse_dask.run.variables import Variable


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
    roles : dict
        What some columns or variables are, by name or by position from 0, as in
        ``{"walker": "chain", "w": "weight"}``. The roles are ``"chain"``, ``"draw"``, ``"weight"``,
        ``"log_weight"``, ``"log_density"``, ``"statistic"``, ``"parameter"`` and ``"ignore"``. They
        override every guess.
    interleaved : int
        The number of walkers that the rows cycle through, as in emcee's flat chain. 1 says that
        they are one chain.
    join : {"chains", "draws"}
        Whether several files, or the items of a list, are chains; or consecutive pieces, or single
        draws, of the same chains.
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
    check : bool, default True
        If False, skip the checks of the run and their warnings, as for calls in a loop. The
        estimates are the same. A function that gives a verdict refuses it.
    checkpoint : path
        A folder for the finished parts of each pass. The same call then reads only what is
        missing, and gives the very same numbers. Several calls may share one folder.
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
    roles: Mapping[Any, str] | None
    interleaved: int | None
    join: str
    burn: float | str
    thin: int
    g: Callable[[NDArray[np.float64]], Any] | None
    log_weights: Any
    circular: str | Sequence[str] | Mapping[str, float] | None
    check: bool
    checkpoint: PathLike | None
    progress: bool | None
    strict: bool


# For some options: the type to name in an error, and the kind of value that will do.
_TYPES = {
    "group": ("str", str),
    "var_names": ("list", Iterable),
    "coords": ("dict", Mapping),
    "dims": ("tuple", Sequence),
    "roles": ("dict", Mapping),
    "circular": ("list", Iterable),
    "check": ("bool", bool | np.bool_),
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
    _check_reading(options)
    _check_checkpoint(options.get("checkpoint"))


def _check_checkpoint(folder: Any) -> None:
    """Refuse a `checkpoint` that names no local folder. As in a job file, False is none."""
    if folder is None or folder is False:
        return
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"checkpoint must name a folder, not {folder!r}.")
    if "://" in str(folder):
        raise InputError(f"checkpoint must be a local folder, not {safe_url(folder)}.")


def refuse_checkpoint(options: Options, reason: str) -> None:
    """Raise if the options name a checkpoint, which cannot apply for this `reason`."""
    if options.get("checkpoint"):
        raise InputError(f"checkpoint cannot apply: {reason}.")


def _check_reading(options: Options) -> None:
    """Refuse a `roles`, `interleaved` or `join` that is wrong whatever the draws are."""
    for column, role in (options.get("roles") or {}).items():
        if not isinstance(role, str) or role not in STATED_ROLES:
            raise unknown("role", role, STATED_ROLES, f" for {column}")
    walkers = options.get("interleaved")
    is_count = isinstance(walkers, Integral) and not isinstance(walkers, bool) and walkers >= 1
    if walkers is not None and not is_count:
        raise InputError(f"interleaved must be the number of walkers, not {walkers!r}.")
    if (join := options.get("join", "chains")) not in ("chains", "draws"):
        raise unknown("join", join, ["chains", "draws"])


@dataclass(frozen=True)
class ReadOptions:
    """What a reader is told of its input. The first four are those of `Options`.

    Attributes
    ----------
    known_parameters, known_indices
        Names for which no role is to be guessed: as `var_names` or `log_weights` refer to them, or
        as another part of the same run has shown what they are.
    repeats
        Whether weights that are whole numbers may be read as counts of repeats.
    single_draws
        Whether the arrays of a file are one draw, and so have no axis of draws.
    select
        The function from the variables of a run to those that will be asked for, if that is known.
    """

    dims: Sequence[Any] | None = None
    roles: Mapping[Any, str] = field(default_factory=dict)
    interleaved: int | None = None
    join: str = "chains"
    known_parameters: frozenset[str] = frozenset()
    known_indices: frozenset[str] = frozenset()
    repeats: bool = True
    single_draws: bool = False
    select: Callable[[list[Variable]], list[Variable]] | None = None

    @classmethod
    def of(cls, options: Options) -> Self:
        """The part of some `options` that concerns a reader. They are all checked."""
        check_options(options)
        names = var_names_of(options) or []
        if isinstance(weights := options.get("log_weights"), str):
            names.append(weights)
        walkers = options.get("interleaved")
        return cls(
            options.get("dims"),
            dict(options.get("roles") or {}),
            None if walkers is None else int(walkers),
            options.get("join", "chains"),
            frozenset(map(str, names)),
        )


def var_names_of(options: Options) -> list[str] | None:
    """The option `var_names` as a list, or None if it was not given."""
    var_names = options.get("var_names")
    if var_names is None:
        return None
    return [var_names] if isinstance(var_names, str) else list(var_names)


def checks_are_wanted(options: Options) -> bool:
    """Whether the options leave the checks on."""
    return options.get("check") is None or bool(options["check"])


def require_checks(wanted: bool) -> None:
    """Refuse to give a verdict if the checks are not `wanted`."""
    if not wanted:
        raise InputError("check=False cannot apply: a verdict is made of the checks. Leave it out.")


def burn_is_automatic(options: Options) -> bool:
    """Whether the options have ``burn="auto"``."""
    burn = options.get("burn")
    return isinstance(burn, str) and burn == "auto"


def burn_of(options: Options) -> float:
    """The draws, or the fraction, that `burn` drops before any look at them. For "auto", none."""
    burn = options.get("burn", 0)
    return 0 if isinstance(burn, str) else burn
