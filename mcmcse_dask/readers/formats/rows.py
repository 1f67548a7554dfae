"""What the formats with a row for each draw share: all but their headers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.frames import from_frame
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.columns import Splitter, as_variables, bracketed, unique
from mcmcse_dask.run.indices import can_label
from mcmcse_dask.run.order import GivenOrder, counter_values
from mcmcse_dask.run.roles import LOG_WEIGHT, Roles, order_advice
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.cells import Dialect, split
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.parsed_rows import ParsedRows
from mcmcse_dask.storage.text import Head, decoded, is_comment, pieces

_PIECE_BYTES = 1 << 23
_LONGEST_REPEAT = 10**8


@dataclass(frozen=True)
class Header:
    """All that a format has to say of a file."""

    dialect: Dialect
    roles: Roles
    start: int = 0  # The lines before the first row.
    splitter: Splitter = bracketed
    warm_up: int = 0  # The rows to drop, unless the `marker` line shows where warm-up ends.
    marker: bytes | None = None
    ends_lines: bool = False  # The writer ends every line, so one without an end is cut.
    max_depth: int | None = None
    long: bool = False  # A row is one value.
    unlogged: bool = False  # The column of log-weights holds the weights themselves.
    messages: Messages = field(default_factory=Messages)

    @property
    def parameters(self) -> list[int]:
        return [
            i for i in self.roles.parameters(len(self.dialect.names)) if i not in self.dialect.text
        ]

    def parse(self, piece: bytes, line: int) -> tuple[Floats, int | None]:
        """The rows of whole lines from number `line`, and how many precede a marker among them."""
        if line <= self.start:
            *_, piece = [b"", *piece.split(b"\n", self.start - line + 1)[self.start - line + 1 :]]
            line = self.start + 1
        at = piece.find(self.marker) if self.marker and b"#" in piece else -1
        return self.dialect.parse(piece, line), len(
            self.dialect.parse(piece[:at], line)
        ) if at >= 0 else None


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
    """Each chain's draws among `rows`, repeated by their weights. `counters` holds each chain's
    last iteration number, and is updated."""
    roles, names, where = header.roles, header.dialect.names, header.dialect.where
    chains = np.zeros(len(rows)) if roles.chain is None else rows[:, roles.chain]
    if np.isnan(chains).any():
        raise InputError(f"{where}: a row has no {names[roles.chain or 0]}.")
    if not can_label(chains):
        raise InputError(
            f"{where}: {names[roles.chain or 0]} is "
            f"{chains[np.isinf(chains) | (chains != chains.round())][0]:g} in one row, "
            "which is not the number of a chain. If it is a parameter, rename it."
        )
    order = np.argsort(chains, kind="stable")
    distinct, starts = np.unique(chains[order], return_index=True)
    for chain, places in zip(distinct.tolist(), np.split(order, starts[1:]), strict=False):
        own = rows if len(distinct) == 1 else rows[places]
        own = _logged(own, roles.log_weight or 0, where) if header.unlogged else own
        if roles.counter is not None:
            seen = np.append(counters.get(chain, np.nan), own[:, roles.counter])
            if (back := np.flatnonzero(np.diff(seen) <= 0)).size:
                raise OrderError(
                    f"{where}: {names[roles.counter]} goes from {seen[back[0]]:.15g} to "
                    f"{seen[back[0] + 1]:.15g} within a chain. {order_advice(roles)}"
                )
            counters[chain] = float(seen[-1])
        for draws in [own] if roles.weight is None else _repeated(own, roles.weight, where):
            yield chain, draws


class _NotCountsError(InputError):
    """Weights that were taken for repeats are importance weights."""


def _logged(rows: Floats, column: int, where: str) -> Floats:
    weights, logged = rows[:, column], rows.copy()
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"{where}: the weight {weights[~valid][0]:g} is negative or not finite.")
    with np.errstate(divide="ignore"):
        logged[:, column] = np.log(weights)
    return logged


def _repeated(rows: Floats, column: int, where: str) -> Iterator[Floats]:
    weights = rows[:, column]
    if not (whole := (weights >= 0) & (weights % 1 == 0) & (weights < _LONGEST_REPEAT)).all():
        raise _NotCountsError(
            f"{where}: the weight {weights[~whole][0]:g} is not a count of repeats, and a run with "
            "importance weights cannot be followed."
        )
    ends, step = np.cumsum(weights), max(_PIECE_BYTES // (8 * rows.shape[1]), 1)
    for start in range(0, int(ends[-1]), step):
        yield rows[np.searchsorted(ends, np.arange(start, min(start + step, ends[-1])), "right")]


def piece_size(header: Header) -> int:
    """Enough bytes for so many rows that the parser's cost for each column does not count."""
    return int(np.clip(4096 * len(header.dialect.names), _PIECE_BYTES // 2, 8 * _PIECE_BYTES))


def parsed(header: Header, location: Location) -> Iterator[tuple[Floats, int | None]]:
    """`Header.parse` of each piece of the file, in order, and on several cores."""
    line, workers = 1, 1 if header.dialect.coded else min(CPU_COUNT, 4)
    waiting: deque[Future[tuple[Floats, int | None]]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for piece in pieces(location, piece_size(header)):
            if piece.endswith(b"\n") or _is_whole(header, piece, line):
                waiting.append(pool.submit(header.parse, piece, line))
            line += int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _is_whole(header: Header, last: bytes, line: int) -> bool:
    """Whether a last line that lacks its line feed can be used."""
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


def spilled(header: Header, batches: Iterable[tuple[Floats, int | None]]) -> ParsedRows:
    spill, count = ParsedRows(len(header.dialect.names)), 0
    counters: dict[float, float] = {}
    marked = None
    for rows, marker in batches:
        if marker is not None and marked is None:
            marked = count + marker
        count += len(rows)
        if header.roles.weight is not None:
            spill.repeats.append(rows[:, header.roles.weight].copy())
        if header.roles.chain is not None:
            spill.chain_of_row.append(rows[:, header.roles.chain].copy())
        for chain, draws in by_chain(header, rows, counters):
            spill.append(chain, draws)
    spill.skip = header.warm_up if marked is None else marked
    if not spill.shape[1]:
        raise InputError(
            f"{header.dialect.where} has no draws{' after its warm-up' * bool(count)}."
        )
    return spill


def as_groups(header: Header, spill: ParsedRows) -> Groups:
    dialect, roles, messages = header.dialect, header.roles, header.messages.copy()
    statistics, text = (
        sorted(roles.statistics - dialect.text),
        sorted(dialect.text - roles.ignored - {roles.chain}),
    )
    if dialect.blank:
        lines = listing(sorted(set(dialect.blank)))
        messages.add(f"{dialect.where}: skipped rows with no values at all, on line {lines}.")
    if spill.skip:
        messages.add(f"Dropped {spill.skip:,} warm-up rows from each chain.")
    for places, reason in ((statistics, "the group sample_stats"), (text, "text")):
        if places:
            messages.add(f"Set aside, as {reason}: {listing([dialect.names[i] for i in places])}.")
    chains, given = None, GivenOrder()
    if roles.chain is not None:
        chains = np.array(spill.chains, np.int64)
        chains = np.array(dialect.labels)[chains] if dialect.labels else chains
        order = np.argsort(np.concatenate(spill.chain_of_row), kind="stable")
        given = GivenOrder.of_table(order, spill.lengths)
    empty = Run(
        [],
        spill.lengths,
        chains,
        given=given,
        messages=messages,
        max_depth=header.max_depth,
        row_ends=[np.concatenate(spill.repeats).cumsum().astype(np.int64)] if spill.repeats else (),
    )
    stored = Stored(spill, (0, 1, 2))

    def group(places: Sequence[int]) -> Callable[[], Run]:
        names = [dialect.names[i] or f"column_{i + 1}" for i in places]
        return lambda: replace(
            empty, variables=as_variables(names, places, stored, header.splitter)
        )

    column = np.array([roles.log_weight])
    weights = None if roles.log_weight is None else Variable(Shape(LOG_WEIGHT), stored, column)
    return {"posterior": lambda: replace(group(header.parameters)(), log_weights=weights)} | (
        {"sample_stats": group(statistics)} if statistics else {}
    )


def long_groups(header: Header, batches: Iterable[tuple[Floats, int | None]]) -> Groups:
    """A long table's rows may come in any order, so it is held in memory."""
    dialect = header.dialect
    values = np.vstack([np.empty((0, len(dialect.names))), *(rows for rows, _ in batches)])
    columns = [
        pd.Categorical.from_codes(np.nan_to_num(column, nan=-1).astype(np.int64), dialect.labels)
        if i in dialect.coded
        else column
        for i, column in enumerate(values.T)
    ]
    frame = pd.DataFrame(dict(zip(unique(dialect.names), columns, strict=True)))
    run = from_frame(frame, None, dialect.where)
    run.messages.extend(header.messages)
    return {"posterior": lambda: run}


def read_rows(read_header: Callable[[Head], Header], location: Location, dims: Dims) -> Groups:
    header = read_header(Head.of(location))
    if header.long:
        return long_groups(header, parsed(header, location))
    try:
        return as_groups(header, spilled(header, parsed(header, location)))
    except _NotCountsError:
        roles = replace(header.roles, weight=None, log_weight=header.roles.weight)
    header = replace(header, roles=roles, unlogged=True, messages=Messages())
    return as_groups(header, spilled(header, parsed(header, location)))
