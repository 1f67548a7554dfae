"""The error and the warnings that users see, and the wording that they share."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from numbers import Real
from typing import Any

from mcmcse_dask.base.secrets import scrubbed, without_secrets

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and says what to do."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(without_secrets(message)))


class NoSuchGroupError(InputError):
    """An input lacks the group that was asked for."""


class MCSEWarning(UserWarning):
    """The base of every warning from this package."""


class InputWarning(MCSEWarning):
    """The input was read, but may not be what was meant."""


class DegenerateWarning(MCSEWarning):
    """A parameter is constant, not finite, dependent on others or has too few draws."""


class FallbackWarning(MCSEWarning):
    """A setting could not be used as asked, and another took its place."""


class ConvergenceWarning(MCSEWarning):
    """The chains disagree, are stuck, or are too short for the error to be trusted."""


def listing(names: Sequence[object] | Collection[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    shown = ", ".join(str(name) for name in islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def unknown(what: str, found: object, known: Collection[str], where: str = "") -> InputError:
    """The error for a name, `found`, that is not among the `known` ones, with a hint.

    `what` is the kind of thing, such as "option". `where` follows the name in the message.
    """
    close = get_close_matches(str(found), list(known), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {found!r}{where}.{hint} Choose from: {listing(known, 20)}.")


def out_of_sight(what: object) -> InputError:
    """The error for a file or store that could be opened, but cannot be seen when it is read."""
    return InputError(
        f"Cannot see {what}, which was there when it was opened. It has been moved, or is on a "
        "file system that this machine lacks."
    )


def check_share(name: str, value: Any) -> float:
    """The argument `name` as a float. Raise unless its `value` is strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


@contextmanager
def reading(what: object) -> Iterator[None]:
    """A context that turns any failure to read `what` into an `InputError` that names it.

    Each library has its own exceptions for a damaged file, and users need catch only one.
    """
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        failure = InputError(f"Cannot read {what}: {scrubbed(str(error)) or type(error).__name__}")
        if ":/" in f"{what}{error}":  # The cause's traceback would show the URL with its secrets.
            raise failure from None
        raise failure from error
