"""What an analysis has to tell its user."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from mcmcse_dask.base.errors import MCSEWarning, printable
from mcmcse_dask.base.secrets import without_secrets

# For the formats that keep it. It is left unsaid once there is a burn.
BURN_IN_KEPT = "Any burn-in is still in these draws. To drop it, set burn to a number, or to auto."
WARM_UP_UNKNOWN = (
    "Generated quantities include any warm-up that their fit saved, and the fit's file is not at "
    "hand to tell. Put it beside them; or if it saved its warm-up, set burn to that many draws."
)
NOT_A_CHAIN = (
    "These are the points of nested or importance sampling, not a Markov chain. The errors take "
    "them as independent, and their weights as exact. They leave out the noise in the estimated "
    "prior volumes, which is often the larger part. To see all of it, compare independent runs."
)
# How a note begins that says which of an input's possible readings was taken.
_READING = "Took "
_MOST_JOINED = 100
_PACKAGE = str(Path(__file__).parents[1])


@dataclass
class Messages:
    """Notes and warnings, in order. The warnings wait here until the analysis is over."""

    entries: list[tuple[str, type[MCSEWarning] | None]] = field(default_factory=list)

    @classmethod
    def joined(cls, several: Iterable["Messages"]) -> "Messages":
        """The messages of several inputs, each once. Of very many, the warnings are kept first."""
        entries = list(dict.fromkeys(entry for each in several for entry in each.entries))
        if len(entries) <= _MOST_JOINED:
            return cls(entries)
        entries.sort(key=lambda entry: entry[1] is None)
        left_out = (f"{len(entries) - _MOST_JOINED:,} more such messages are left out.", None)
        return cls([*entries[:_MOST_JOINED], left_out])

    def add(self, message: str, category: type[MCSEWarning] | None = None) -> None:
        """Record a message once. With a category it also becomes a warning."""
        entry = (printable(without_secrets(message)), category)
        if entry not in self.entries:
            self.entries.append(entry)

    def add_reading(self, what: str) -> None:
        """Note how the input was read, as in "walker as the chain"."""
        self.add(f"{_READING}{what}.")

    @property
    def readings(self) -> list[str]:
        """The notes from `add_reading`, which a command shows in its line on what was read."""
        return [text for text, _ in self.entries if text.startswith(_READING)]

    def extend(self, other: "Messages") -> None:
        """Add those of another's messages that are not here yet."""
        for message, category in other.entries:
            self.add(message, category)

    def discard(self, message: str) -> None:
        """Remove the message with this text, if it is here."""
        self.entries = [entry for entry in self.entries if entry[0] != message]

    def copy(self) -> "Messages":
        return Messages(list(self.entries))

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(message for message, _ in self.entries)

    def emit(self) -> None:
        """Issue the warnings, attributed to the first caller outside this package."""
        level = 1
        frame = sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            level += 1
            frame = frame.f_back
        for message, category in self.entries:
            if category:
                warnings.warn(message, category, stacklevel=level)
