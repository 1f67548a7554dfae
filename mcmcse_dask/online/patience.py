"""When to look at a run that is still going, and when to give up on it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mcmcse_dask.checks import divergences, swapped_axes, too_short
from mcmcse_dask.results.diagnosis import Diagnosis

# No further draw can undo these.
_FINAL = {swapped_axes.KIND, divergences.KIND}
# Any other problem may be a slow start. It must outlast this many times the run in which it was
# first seen, and so many draws in each chain.
_OUTLASTS, _LEAST_LENGTH = 10, 2000
_GROWTH = 1.03  # between looks


@dataclass
class Patience:
    """`since` is the length of the run when its present trouble began."""

    looked: int = 0
    since: int | None = None

    def due(self, draws: int) -> bool:
        return draws >= _GROWTH * self.looked

    def exhausted(self, verdict: Diagnosis, draws: int) -> str | None:
        """Look at the verdict after so many `draws`. If more cannot help, say why."""
        self.looked, kinds = draws, [kind for kind in verdict.blocking if kind != too_short.KIND]
        if not kinds and verdict.ess > 0:
            self.since = None
            return None
        self.since = self.since or draws
        lasted = draws >= max(_OUTLASTS * self.since, _LEAST_LENGTH * verdict.chains)
        if not (lasted or _FINAL & set(kinds)):
            return None
        why = next(iter(verdict.problems), verdict.headline)
        return f"Stopped after {draws:,} draws, since more would not help. {why}"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the end, so that it leaves no state half changed."""
    usual, pressed = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        usual(*pressed[0])
