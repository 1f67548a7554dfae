"""From the keys and values of a job to its `sections`, with each value's type checked."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from datetime import date
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.jobs.arguments import numeric

_Section = TypeVar("_Section")
# What may be given where a section holds each type.
_ACCEPTED: dict[type, Any] = {
    bool: bool,
    int: Integral,
    float: Real,
    Path: str | PathLike,
    str: str | PathLike | Real | date,
}


def keys_of(section: str, given: Any, known: Collection[str]) -> dict[str, Any]:
    """The keys and values of a `section`, which may have only the `known` keys."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{section} must hold keys and values, not a {type(given).__name__}.")
    for key in given:
        if key not in known:
            raise unknown(f"key in {section}:", key, known)
    return dict(given)


def value_of(where: str, value: Any, hint: Any) -> Any:
    """A job's `value` as the type `hint` of its section, which is how a command line gives it."""
    types = get_args(hint) if isinstance(hint, UnionType) else (hint,)
    wanted = types[0]
    if isinstance(value, np.ndarray | np.generic) and not where.endswith("paths"):
        value = value.tolist()
    if value is None and type(None) in types:
        return None
    if get_origin(wanted) is dict:
        return dict(value) if isinstance(value, Mapping) else value_of(where, value, str)
    if wanted == list[list[str]]:
        return [_texts(where, each) for each in _several(value)]
    if get_origin(wanted) is list:
        return _texts(where, value)
    if wanted is str and isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if wanted is float and isinstance(value, str):  # YAML reads 1e-2 as text.
        value = numeric(value)
    # Python counts True as a number, and a job does not.
    if isinstance(value, _ACCEPTED[wanted]) and isinstance(value, bool) == (wanted is bool):
        with suppress(OverflowError):
            return wanted(value)
    is_simple = value is None or isinstance(value, str | Real)
    shown = repr(value) if is_simple else f"a {type(value).__name__}"
    raise InputError(f"{where} must be {wanted.__name__}, not {shown}.")


def _texts(where: str, value: Any) -> list[str]:
    """One value or several, as the texts of an option that is repeated."""
    if isinstance(value, Mapping) and where.endswith(("coords", "circular", "roles")):
        return [f"{name}={value_of(where, each, str)}" for name, each in value.items()]
    return [value_of(where, each, str) for each in _several(value)]


def _several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def section_of(name: str, given: Any, section: type[_Section]) -> _Section:
    """The dataclass `section`, from the keys and values `given` under that `name`."""
    hints = get_type_hints(section)
    given = keys_of(name, given, hints)
    values = {key: value_of(f"{name}.{key}", value, hints[key]) for key, value in given.items()}
    for field in fields(section):  # type: ignore[arg-type]
        if field.default is MISSING and not values.get(field.name):
            raise InputError(f"{name} needs the key {field.name!r}.")
    return section(**values)
