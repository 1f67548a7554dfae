"""How large a job may be. With YAML's aliases, a short file can stand for a vast one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mcmcse_dask.base.errors import InputError

MOST_BYTES = 4 << 20
MOST_VALUES = 100_000
MOST_LEVELS = 32


def too_deep(subject: str) -> InputError:
    return InputError(f"{subject} is nested more than {MOST_LEVELS} levels deep.")


def _members(value: Any) -> Iterable[Any]:
    if isinstance(value, Mapping):
        return [*value.keys(), *value.values()]
    return value if isinstance(value, list | tuple | set) else ()


def _text_length(value: Any) -> int:
    return len(value) if isinstance(value, str | bytes) else 0


def check_size(
    subject: str,
    root: Any,
    members: Callable[[Any], Iterable[Any]] = _members,
    text_length: Callable[[Any], int] = _text_length,
) -> None:
    """Refuse nested values past the limits, counting a value as often as it is referred to.

    The count stops at the limit, so this is quick however much `root` stands for, and ends on a
    value that holds itself.
    """
    waiting = [(root, 0)]
    values, letters = 1, 0
    while waiting:
        value, level = waiting.pop()
        if level > MOST_LEVELS:
            raise too_deep(subject)
        inside = [(member, level + 1) for member in members(value)]
        waiting += inside
        values += len(inside)
        letters += text_length(value)
        if values > MOST_VALUES or letters > MOST_BYTES:
            raise InputError(
                f"{subject} is too large: with every alias written out, the limit is "
                f"{MOST_VALUES:,} values and {MOST_BYTES >> 20} MiB of text."
            )
