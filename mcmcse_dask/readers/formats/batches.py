"""Parsing a whole text file in pieces, side by side: on threads, or on a cluster's workers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.workers import active_client, completed, this_worker, workers_of
from mcmcse_dask.kernels.compiled import Workload, working_on
from mcmcse_dask.kernels.numerals import IrregularRowsError
from mcmcse_dask.readers.formats.rows import PIECE_BYTES, Batch, Header
from mcmcse_dask.storage.cells import split
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import decoded, is_comment
from mcmcse_dask.storage.text_ranges import TextRange, pieces_or_ranges

# Beyond so many tasks at once, the one thread that keeps their rows could not keep up.
_MOST_AT_ONCE = 8
_BYTES_PER_VALUE = 8  # about what a sampler writes

_Piece = bytes | TextRange


class _Attempt(NamedTuple):
    """What a task made of a piece of text, without knowing the numbers of its lines.

    `batch` is None if the whole lines are `irregular`, which are then handed back. `line_count`
    counts them, and `unfinished` is a last line that has no line feed.
    """

    batch: Batch | None
    irregular: bytes
    line_count: int
    unfinished: bytes


def parsed_batches(header: Header, location: Location, size: int = PIECE_BYTES) -> Iterator[Batch]:
    """Parse a text file in pieces of about `size` bytes, and yield their batches in order."""
    line = header.start + 1
    for attempt in _attempts(header, pieces_or_ranges(location, size, header.start)):
        yield attempt.batch or header.parse(attempt.irregular, line)
        line += attempt.line_count
        if _accepts_last_line(header, attempt.unfinished, line):
            yield header.parse(attempt.unfinished, line)


def _attempt(header: Header, workload: Workload, piece: _Piece) -> _Attempt:
    """The task that reads one `piece`, and parses it if its lines are regular."""
    text = piece.read() if isinstance(piece, TextRange) else piece
    end = text.rfind(b"\n") + 1
    lines, unfinished = text[:end], text[end:]
    line_count = int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))
    # Text labels are numbered as they are first met, which several tasks would race to do.
    if not header.dialect.coded:
        with suppress(IrregularRowsError), working_on(workload):
            return _Attempt(header.parse_regular(lines), b"", line_count, unfinished)
    return _Attempt(None, lines, line_count, unfinished)


def _tasks(header: Header, pieces: Iterable[_Piece]) -> Iterator[Callable[[], _Attempt]]:
    """Yield the task for each of a file's `pieces`, which knows how much there is to parse."""
    of_file = None
    for piece in pieces:
        if isinstance(piece, TextRange):
            workload = of_file = of_file or Workload(piece.end // _BYTES_PER_VALUE)
        else:  # The size of a stream is not known until it ends, so each piece counts for itself.
            workload = Workload(len(piece) // _BYTES_PER_VALUE)
        yield partial(_attempt, header, workload, piece)


def _attempts(header: Header, pieces: Iterator[_Piece]) -> Iterator[_Attempt]:
    """Yield the attempt at each of a file's `pieces` in turn, while the next few are made."""
    first_two = list(islice(pieces, 2))
    tasks = _tasks(header, chain(first_two, pieces))
    if len(first_two) < 2:
        return (task() for task in tasks)
    client = active_client() if this_worker() is None else None
    if isinstance(first_two[0], TextRange) and client is not None and workers_of(client):
        return _on_workers(client, tasks)
    return _on_threads(tasks)


def _on_threads(tasks: Iterable[Callable[[], _Attempt]]) -> Iterator[_Attempt]:
    """Yield the result of each task from threads of this process."""
    threads = min(CPU_COUNT, _MOST_AT_ONCE)
    with ThreadPoolExecutor(threads) as pool:
        for future in _ahead(map(pool.submit, tasks), 2 * threads):
            yield future.result()


def _on_workers(client: Any, tasks: Iterable[Callable[[], _Attempt]]) -> Iterator[_Attempt]:
    """Yield the result of each task from a cluster; or from here, if a worker lacks that file."""
    submitted = ((task, client.submit(task, pure=False)) for task in tasks)
    for task, future in _ahead(submitted, 2 * _MOST_AT_ONCE):
        [done] = completed(client, [future])
        try:
            yield done.result()
        except OSError:
            yield task()


def _ahead(futures: Iterable[Any], count: int) -> Iterator[Any]:
    """Yield the `futures` in order, having drawn, and so started, the next `count` of them."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > count:
            yield waiting.popleft()
    yield from waiting


def _accepts_last_line(header: Header, last: bytes, line: int) -> bool:
    """Whether a last line that lacks its line feed is a whole row. The header gets a message.

    A comment or a blank line is no row, and gets no message.
    """
    dialect, text = header.dialect, decoded(last)
    if is_comment(text) or not text.strip():
        return False
    try:
        dialect.parse(last, line)
        whole = not header.ends_lines and (
            bool(split(text, dialect.delimiter)[-1]) or dialect.trailing
        )
    except InputError:
        whole = False
    if whole:
        header.messages.add(
            f"{dialect.where}, line {line}: the last line has no end, and is taken as whole."
        )
    else:
        header.messages.add(
            f"{dialect.where}, line {line}: dropped the last line, which is cut short.",
            InputWarning,
        )
    return whole
