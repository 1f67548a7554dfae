"""Parsing the formats with a row for each draw, and sorting their rows into chains."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.columns import Splitter, bracketed
from mcmcse_dask.run.indices import can_label
from mcmcse_dask.run.order import counter_values
from mcmcse_dask.run.roles import Roles, order_advice
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsing import Dialect, split
from mcmcse_dask.storage.text import decoded, is_comment, pieces

_PIECE_BYTES = 1 << 23
_LONGEST_REPEAT = 10**8


class Batch(NamedTuple):
    """The (row, column) values in one piece of a file.

    `before_marker` counts the rows above the line that ends warm-up, if that is in this piece.
    """

    rows: Floats
    before_marker: int | None = None


@dataclass(frozen=True)
class Header:
    """What the first lines of a file say about its rows: how to parse them, and their meaning."""

    dialect: Dialect
    roles: Roles
    start: int = 0  # The lines before the first row.
    splitter: Splitter = bracketed
    warm_up: int = 0  # The rows to drop, unless the `marker` line shows where warm-up ends.
    marker: bytes | None = None
    ends_lines: bool = False  # The writer ends every line, so one without an end is cut.
    max_depth: int | None = None
    long: bool = False  # A row is one value.
    raw_weights: bool = False  # The column of log-weights holds the weights themselves.
    messages: Messages = field(default_factory=Messages)

    @property
    def parameters(self) -> list[int]:
        """The places of the columns that hold parameters, which excludes any column of text."""
        return [
            i for i in self.roles.parameters(len(self.dialect.names)) if i not in self.dialect.text
        ]

    def parse(self, piece: bytes, line: int) -> Batch:
        """Parse whole lines, of which the first is number `line` in the file, counting from 1.

        Any lines above the first row are skipped.
        """
        if line <= self.start:
            to_skip = self.start - line + 1
            parts = piece.split(b"\n", to_skip)
            piece = parts[to_skip] if len(parts) > to_skip else b""
            line = self.start + 1
        marker_at = piece.find(self.marker) if self.marker and b"#" in piece else -1
        rows = self.dialect.parse(piece, line)
        if marker_at < 0:
            return Batch(rows)
        return Batch(rows, len(self.dialect.parse(piece[:marker_at], line)))


def with_text_indices(dialect: Dialect, roles: Roles) -> Dialect:
    """The dialect, told to read the chain and the draw as numbers even where they are text."""
    if roles.chain in dialect.text:
        dialect = replace(dialect, coded=frozenset({roles.chain}))
    if roles.counter in dialect.text:
        dialect = replace(dialect, counter=roles.counter, counter_values=counter_values)
    return dialect


class OrderError(InputError):
    """A chain's draws are not in order."""


def by_chain(
    header: Header, rows: Floats, counters: dict[float, float]
) -> Iterator[tuple[float, Floats]]:
    """Sort (row, column) values into chains, and yield each chain's number with its rows.

    Rows are repeated by their weights, if those are counts, and a chain may then come in several
    parts. `counters` holds each chain's last iteration number so far, and is updated.
    """
    roles, where = header.roles, header.dialect.where
    chain_of_row = _chain_of_each_row(header, rows)
    order = np.argsort(chain_of_row, kind="stable")
    chains, starts = np.unique(chain_of_row[order], return_index=True)
    for chain, places in zip(chains.tolist(), np.split(order, starts[1:]), strict=False):
        chain_rows = rows if len(chains) == 1 else rows[places]
        if header.raw_weights:
            chain_rows = _with_log_weights(chain_rows, roles.log_weight or 0, where)
        if roles.counter is not None:
            iterations = np.append(counters.get(chain, np.nan), chain_rows[:, roles.counter])
            _check_rising(header, roles.counter, iterations)
            counters[chain] = float(iterations[-1])
        if roles.weight is None:
            yield chain, chain_rows
        else:
            for draws in _repeated_by_weight(chain_rows, roles.weight, where):
                yield chain, draws


def _chain_of_each_row(header: Header, rows: Floats) -> Floats:
    """The chain's number in each of the (row, column) `rows`; 0 if no column gives it."""
    if header.roles.chain is None:
        return np.zeros(len(rows))
    chains = rows[:, header.roles.chain]
    where, name = header.dialect.where, header.dialect.names[header.roles.chain]
    if np.isnan(chains).any():
        raise InputError(f"{where}: a row has no {name}.")
    if not can_label(chains):
        not_whole = chains[np.isinf(chains) | (chains != chains.round())]
        raise InputError(
            f"{where}: {name} is {not_whole[0]:g} in one row, "
            "which is not the number of a chain. If it is a parameter, rename it."
        )
    return chains


def _check_rising(header: Header, column: int, iterations: Floats) -> None:
    """Raise `OrderError` if one chain's iteration numbers, from `column`, repeat or go back."""
    steps_back = np.flatnonzero(np.diff(iterations) <= 0)
    if steps_back.size:
        before, after = iterations[steps_back[0]], iterations[steps_back[0] + 1]
        raise OrderError(
            f"{header.dialect.where}: {header.dialect.names[column]} goes from {before:.15g} to "
            f"{after:.15g} within a chain. {order_advice(header.roles)}"
        )


class NotCountsError(InputError):
    """Weights that were taken for repeats are importance weights."""


def _with_log_weights(rows: Floats, column: int, where: str) -> Floats:
    """A copy of the (row, column) `rows`, with the weights in `column` replaced by their logs."""
    weights = rows[:, column]
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
        raise InputError(f"{where}: the weight {weights[~valid][0]:g} is negative or not finite.")
    logged = rows.copy()
    with np.errstate(divide="ignore"):
        logged[:, column] = np.log(weights)
    return logged


def _repeated_by_weight(rows: Floats, column: int, where: str) -> Iterator[Floats]:
    """Yield the (row, column) `rows`, each repeated by its weight, in parts of bounded size."""
    weights = rows[:, column]
    whole = (weights >= 0) & (weights % 1 == 0) & (weights < _LONGEST_REPEAT)
    if not whole.all():
        raise NotCountsError(
            f"{where}: the weight {weights[~whole][0]:g} is not a count of repeats, and a run with "
            "importance weights cannot be followed."
        )
    row_ends = np.cumsum(weights)
    draws_per_part = max(_PIECE_BYTES // (8 * rows.shape[1]), 1)
    for start in range(0, int(row_ends[-1]), draws_per_part):
        draws = np.arange(start, min(start + draws_per_part, row_ends[-1]))
        yield rows[np.searchsorted(row_ends, draws, "right")]


def piece_size(header: Header) -> int:
    """The bytes to parse at once: enough rows that the parser's cost per column is negligible."""
    return int(np.clip(4096 * len(header.dialect.names), _PIECE_BYTES // 2, 8 * _PIECE_BYTES))


def parsed_batches(header: Header, location: Location) -> Iterator[Batch]:
    """Parse a text file piece by piece, on several cores, and yield the batches in order."""
    # Text labels are numbered as they are first met, which several threads would race to do.
    workers = 1 if header.dialect.coded else min(CPU_COUNT, 4)
    line = 1
    waiting: deque[Future[Batch]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for piece in pieces(location, piece_size(header)):
            if piece.endswith(b"\n") or _accepts_last_line(header, piece, line):
                waiting.append(pool.submit(header.parse, piece, line))
            line += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _accepts_last_line(header: Header, last: bytes, line: int) -> bool:
    """Whether a last line that lacks its line feed is a whole row. The header gets a message.

    A heading, a comment or a blank line is no row, and gets no message.
    """
    dialect, text = header.dialect, decoded(last)
    if line <= header.start or is_comment(text) or not text.strip():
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
