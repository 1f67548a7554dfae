"""When to look at a run that is still going, and when to give up on it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mcmcse_dask.checks import divergences, interleaved, swapped_axes, too_short
from mcmcse_dask.results.diagnosis import Diagnosis

# No further draw can undo these.
_FINAL = {swapped_axes.KIND, interleaved.KIND, divergences.KIND}
# Any other problem may be a slow start. It must outlast this many times the run in which it was
# first seen, and so many draws in each chain.
_OUTLASTS, _LEAST_LENGTH = 10, 2000
_GROWTH = 1.03  # between looks


@dataclass
class Patience:
    """Decides when a growing run is next judged, and when its problems have lasted too long.

    `last_look` is the number of draws at the last verdict, and `trouble_since` the number when the
    present problems began.
    """

    last_look: int = 0
    trouble_since: int | None = None

    def due(self, draws: int) -> bool:
        """Whether a run of so many `draws` has grown enough to be judged again."""
        return draws >= _GROWTH * self.last_look

    def reason_to_give_up(self, verdict: Diagnosis, draws: int) -> str | None:
        """Record the verdict after so many `draws`. If more cannot help, say why; else None."""
        self.last_look = draws
        kinds = {kind for kind in verdict.blocking if kind != too_short.KIND}
        if not kinds and verdict.ess > 0:
            self.trouble_since = None
            return None
        self.trouble_since = self.trouble_since or draws
        lasted = draws >= max(_OUTLASTS * self.trouble_since, _LEAST_LENGTH * verdict.chains)
        if not (lasted or _FINAL & kinds):
            return None
        why = next(iter(verdict.problems), verdict.headline)
        return f"Stopped after {draws:,} draws, since more would not help. {why}"


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends, so that it leaves no state half changed."""
    handler = signal.getsignal(signal.SIGINT)
    interrupts = []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: interrupts.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if interrupts:
        handler(*interrupts[0])
