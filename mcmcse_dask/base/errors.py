"""The error and the warnings that users see, and the wording that they share."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any

from mcmcse_dask.base.secrets import scrubbed, without_secrets

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and says what to do."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(without_secrets(message)))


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
    shown = ", ".join(str(name) for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def unknown(what: str, found: object, known: Collection[str], where: str = "") -> InputError:
    """The error for a name that is not among the known ones."""
    close = get_close_matches(str(found), list(known), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {found!r}{where}.{hint} Choose from: {listing(known, 20)}.")


def out_of_sight(what: object) -> InputError:
    return InputError(
        f"Cannot see {what}, which was there when it was opened. It has been moved, or is on a "
        "file system that this machine lacks."
    )


def check_share(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Each library has its own exceptions for a damaged file; users get one, with the name."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        failure = InputError(f"Cannot read {what}: {scrubbed(str(error)) or type(error).__name__}")
        # A traceback of a remote read would show the whole URL.
        raise failure from None if ":/" in f"{what}{error}" else error
