"""What an analysis has to tell its user."""

import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from mcmcse_dask.base.errors import MCSEWarning, printable
from mcmcse_dask.base.secrets import without_secrets

# For the formats that keep it. It is left unsaid once there is a burn.
BURN_IN_KEPT = "Any burn-in is still in these draws. To drop it, set burn to a number, or to auto."
_PACKAGE = str(Path(__file__).parents[1])


@dataclass
class Messages:
    """Notes and warnings, in order. The warnings wait here until the analysis is over."""

    entries: list[tuple[str, type[MCSEWarning] | None]] = field(default_factory=list)

    def add(self, message: str, category: type[MCSEWarning] | None = None) -> None:
        """Record a message once. With a category it also becomes a warning."""
        entry = (printable(without_secrets(message)), category)
        if entry not in self.entries:
            self.entries.append(entry)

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
