"""``mcmcse watch``: the loop, and what it shows."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from mcmcse_cli.codes import NOT_PRECISE
from mcmcse_cli.options import Inputs, Precision, Selection
from mcmcse_cli.printing import print_verdict
from mcmcse_cli.terminal import grid, tell
from mcmcse_dask import MCSEResult
from mcmcse_dask.frontend import Watcher, rounded, worst_first
from mcmcse_dask.jobs import arguments, sections


def _status(watcher: Watcher, rate: float) -> str:
    monitor = watcher.monitor
    if not (rate and monitor.status.verdict.draws_needed):
        return monitor.status.line
    left = timedelta(seconds=round(min(monitor.draws_needed / rate, 1e9)))
    return f"{monitor.status.line}; about {left} to go"


@contextmanager
def _display() -> Iterator[Callable[[Watcher, str], None]]:
    """A live view in a terminal; elsewhere, a line for each update."""
    if not sys.stdout.isatty():
        yield lambda watcher, status: print(status, flush=True)
        return

    def refresh(watcher: Watcher, status: str) -> None:
        result, verdict = watcher.monitor.status.result, watcher.monitor.status.verdict
        bar = ProgressBar(verdict.needed_ess, verdict.ess if verdict.ess > 0 else 0, width=60)
        worst = (
            [grid(rounded(worst_first(result.table).head(5)))]
            if isinstance(result, MCSEResult)
            else []
        )
        live.update(Group(Text(status), bar, Text(), *worst), refresh=True)

    with Live(console=Console(), auto_refresh=False) as live:
        yield refresh


def follow(
    inputs: Inputs,
    selection: Selection,
    precision: Precision,
    interval: float,
    timeout: float | None,
    state: Path | None,
    wait: bool,
) -> int:
    """Watch the inputs until the run is done or the time is up, and return the exit code."""
    sources = sections.Inputs(**asdict(inputs))
    files = arguments.files(sources)
    watcher = Watcher(
        inputs.paths,
        arguments.options(sources, sections.Selection(**asdict(selection))),
        arguments.goal(sections.Precision(**precision.given())),
        inputs.input_format,
        files.storage_options,
    )
    if not wait:
        files.find(growing=True)
    if state:
        watcher.resume(state)
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    with _display() as display:
        _loop(watcher, display, interval, deadline, state)
    status = watcher.monitor.status
    details = []
    if status.verdict.precise and not watcher.done:
        details.append(
            "But it is too soon to stop: a chain has too few draws, or a problem may be emerging."
        )
    print_verdict(status.verdict, status.messages, details)
    if not watcher.done:
        tell(f"mcmcse: timed out after {timeout:g} s.")
    return 0 if watcher.done else NOT_PRECISE


def _loop(
    watcher: Watcher,
    display: Callable[[Watcher, str], None],
    interval: float,
    deadline: float,
    state: Path | None,
) -> None:
    """Poll every `interval` seconds until the run is done or the `deadline` has passed.

    After any new draws, the watcher is saved to the file `state` if there is one, and displayed.
    """
    shown, told = -1, set[str]()
    first: tuple[float, int] | None = None  # When the backlog was done, and the draws by then.
    while True:
        caught_up, count, now = watcher.poll(), watcher.monitor.nsim, time.monotonic()
        for message in (*watcher.events, *(why for why in watcher.waiting if why not in told)):
            tell(message)
        told, watcher.events = set(watcher.waiting), []
        first = (first or (now, count)) if caught_up else None
        if count != shown:
            if state:
                watcher.save(state)
            shown, rate = count, (count - first[1]) / max(now - first[0], 1e-9) if first else 0.0
            display(watcher, _status(watcher, rate))
        if (caught_up and watcher.done) or now >= deadline:
            return
        if caught_up:
            time.sleep(min(interval, max(deadline - now, 0)))
