"""The error and the warnings that users see, and the notes an analysis keeps."""

import re
import sys
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and says what to do."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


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


@dataclass
class Notes:
    """What an analysis has to tell its user. Warnings wait here until it is over."""

    entries: list[tuple[str, type[MCSEWarning] | None]] = field(default_factory=list)

    def add(self, message: str, category: type[MCSEWarning] | None = None) -> None:
        """Record a message once. With a category it also becomes a warning."""
        entry = (printable(message), category)
        if entry not in self.entries:
            self.entries.append(entry)

    @property
    def messages(self) -> tuple[str, ...]:
        return tuple(message for message, _ in self.entries)

    def emit(self) -> None:
        """Issue the warnings, attributed to the first caller outside this package."""
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            level, frame = level + 1, frame.f_back
        for message, category in self.entries:
            if category:
                warnings.warn(message, category, stacklevel=level)


def listing(names: Sequence[object] | Collection[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    shown = ", ".join(str(name) for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def unknown(what: str, found: object, known: Collection[str]) -> InputError:
    """The error for a name that is not among the known ones."""
    close = get_close_matches(str(found), list(known), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {found!r}.{hint} Choose from: {listing(known, 20)}.")
