"""A progress bar that appears only when a pass takes long enough to need one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.terminal import shows_progress

consoles = Lazy("rich.console")
rich = Lazy("rich.progress")


_DELAY_SECONDS = 1.0


@contextmanager
def bar(label: str, total: int, at_once: bool = False) -> Iterator[Callable[[], None]]:
    """A progress bar on stderr. Yields the function to call after each of `total` steps.

    The bar appears after a second and is erased at the end; if `at_once`, it appears with the
    first step and stays.
    """
    display = rich.Progress(
        console=consoles.Console(stderr=True), transient=not at_once, redirect_stdout=False
    )
    task = display.add_task(label, total=total)
    due = time.monotonic() + _DELAY_SECONDS

    def advance() -> None:
        """Count one step, and show the bar if it is due."""
        display.advance(task)
        if at_once or time.monotonic() > due:
            display.start()

    try:
        yield advance
    finally:
        if display.live.is_started:
            display.stop()


@contextmanager
def gauge(progress: bool | None) -> Iterator[Callable[[float, str], None]]:
    """A bar on stderr of how near sampling is to its goal, if `progress` is to be shown.

    Yields the function that updates it, from the share of the way and the words to show.
    """
    if not shows_progress(progress):
        yield lambda share, words: None
        return
    columns = (
        rich.BarColumn(24),
        rich.TextColumn("{task.description}", markup=False),
        rich.TimeElapsedColumn(),
    )
    with rich.Progress(
        *columns, console=consoles.Console(stderr=True), redirect_stdout=False
    ) as display:
        task = display.add_task("Sampling", total=1)
        yield lambda share, words: display.update(
            task, completed=min(share, 0.999) if share > 0 else 0, description=words
        )
