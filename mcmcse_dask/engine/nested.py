"""Results and partial results are nests of dataclasses, dicts and lists, with arrays inside.

The last axis of each array is the parameter.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from typing import Any, cast

import numpy as np
from dask.sizeof import sizeof
from numpy.typing import NDArray

from mcmcse_dask.engine.heap import release_freed_memory

_RELEASED_BYTES = 1 << 26  # Freed memory is given back each time that so much has gathered.


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    """The fields of a dataclass; or of any other type, none."""
    return tuple(field.name for field in fields(kind)) if is_dataclass(kind) else ()


def _field_values(record: Any) -> list[Any]:
    return [getattr(record, name) for name in _field_names(cast(Any, type(record)))]


def _is_record(nest: Any) -> bool:
    return bool(_field_names(cast(Any, type(nest))))


def bytes_in(nest: Any) -> int:
    """The memory that a nest takes, nearly all of which is in its arrays."""
    if isinstance(nest, np.ndarray):
        return nest.nbytes
    if isinstance(nest, dict):
        members = list(nest.values())
    elif isinstance(nest, list | tuple):
        members = list(nest)
    elif _is_record(nest):
        members = _field_values(nest)
    else:
        return int(sizeof(nest))
    return sys.getsizeof(nest) + sum(map(bytes_in, members))


@dataclass(frozen=True)
class Sized:
    """A task's result, whose true size Dask knows. It does not look inside a dataclass itself."""

    value: Any


sizeof.register(Sized, bytes_in)


def cut_columns(nest: Any, parts: Sequence[slice]) -> list[Any]:
    """For each of some `parts` of the parameters, a copy of a `nest` that has only those."""
    if isinstance(nest, np.ndarray):
        return [nest[..., part].copy() for part in parts]

    def by_part(members: Any) -> Iterator[tuple[Any, ...]]:
        return zip(*(cut_columns(member, parts) for member in members), strict=True)

    if _is_record(nest):
        return [type(nest)(*values) for values in by_part(_field_values(nest))]
    if isinstance(nest, dict) and nest:
        return [dict(zip(nest, values, strict=True)) for values in by_part(nest.values())]
    if isinstance(nest, list | tuple) and nest:
        return [type(nest)(values) for values in by_part(nest)]
    return [nest] * len(parts)


def join_columns(parts: list[Any]) -> Any:
    """Join the results of some parts: arrays along their last axis, and lists end to end.

    `parts` is emptied as they are copied, so that the whole is never held twice.
    """
    if len(parts) == 1:
        return parts.pop()
    joined = _empty_joined(parts)
    # Each array is filled from its right end, since the parts are taken last first.
    wholes = list(_arrays(joined))
    ends = [array.shape[-1] for array in wholes]
    freed = 0
    while parts:
        for i, (whole, part) in enumerate(zip(wholes, _arrays(parts.pop()), strict=True)):
            ends[i] -= part.shape[-1]
            whole[..., ends[i] : ends[i] + part.shape[-1]] = part
            freed += part.nbytes
        if freed > _RELEASED_BYTES:
            release_freed_memory()
            freed = 0
    return joined


def _empty_joined(parts: list[Any]) -> Any:
    """A result shaped like the first of `parts`, with unfilled arrays as wide as all together."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        width = sum(part.shape[-1] for part in parts)
        return np.empty_like(first, shape=(*first.shape[:-1], width))
    if isinstance(first, list):
        return [member for part in parts for member in part]
    if isinstance(first, dict):
        return {key: _empty_joined([part[key] for part in parts]) for key in first}
    if _is_record(first):
        empty = {
            name: _empty_joined([getattr(part, name) for part in parts])
            for name in _field_names(cast(Any, type(first)))
        }
        return replace(first, **empty)
    return first


def _arrays(result: Any) -> Iterator[NDArray[Any]]:
    """Every array in a `result` of nested dicts and dataclasses, in a fixed order."""
    if isinstance(result, np.ndarray):
        yield result
    elif isinstance(result, dict):
        for value in result.values():
            yield from _arrays(value)
    elif _is_record(result):
        for value in _field_values(result):
            yield from _arrays(value)
