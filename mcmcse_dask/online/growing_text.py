"""Reading the new lines of a text file that has a row for each draw."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.online.follower import (
    Follower,
    Piece,
    ReinterpretedError,
    RewrittenError,
    digest,
    selected_columns,
)
from mcmcse_dask.online.new_rows import RowSorter
from mcmcse_dask.readers.formats.detection import ROW_FORMATS
from mcmcse_dask.readers.formats.rows import Header, piece_size, with_text_indices
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import POSTERIOR, Roles
from mcmcse_dask.run.tables.groups import Interpreted, groups_of_chains, interpret
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.compression import is_compressed
from mcmcse_dask.storage.text import Head, NoDrawsError, wide_encoding

_EDGE_BYTES = 4096
_UTF8_MARK = b"\xef\xbb\xbf"
# The roles of a file's columns are guessed from its top: enough for a header, and for some rows.
_JUDGED_BYTES, _MOST_JUDGED_BYTES = 1 << 20, 1 << 25
_JUDGED_ROWS, _WIDEST_CELL = 200, 20


def follow_text(follower: Follower, format: str) -> Iterator[Piece]:
    """Yield the draws in a text file's new whole lines, and move `follower.place` past each piece.

    The place holds the next byte `offset` and `line` number, the `warm_up` rows still to skip, the
    `rows` so far, each chain's last iteration number (`counters`), the chains' text `labels`, the
    columns' `roles`, digests of what was read (`edges`), and whether any draw has come (`started`).
    """
    location, how = follower.location, ReadOptions.of(follower.options)
    with location.open() as file:
        start = file.read(512)
        if is_compressed(start) or wide_encoding(start):
            raise InputError(f"{location} is compressed or UTF-16, and cannot be followed.")
        header = with_text_indices(_read_header(follower, format), how)
        place = follower.place or {
            "offset": 0,
            "line": 1,
            "warm_up": header.warm_up,
            "counters": [],
        }
        if follower.place and _edge_digests(file, place["offset"]) != place["edges"]:
            raise RewrittenError(str(location))
        interpreted = _interpret_top(header, file, how, follower.messages)
        roles = _roles_as_json(interpreted.roles)
        if place.get("roles", roles) != roles:
            raise ReinterpretedError(str(location))
        view = _view_of(interpreted, header, follower, how)
        while lines := _whole_lines(file, place["offset"], piece_size(header)):
            batch = header.parse(lines.removeprefix(_UTF8_MARK), place["line"])
            # A comment that marks the end of the warm-up overrules the count in the header.
            warm_up = place["warm_up"] if batch.before_marker is None else batch.before_marker
            sorter = RowSorter(interpreted, dict(place["counters"]), place.get("rows", 0))
            chains = [
                selected_columns(chain, rows, view)
                for chain, rows in sorter.by_chain(batch.rows[warm_up:])
            ]
            end = place["offset"] + len(lines)
            follower.place = place = {
                "offset": end,
                "line": place["line"] + lines.count(b"\n"),
                "warm_up": max(warm_up - len(batch.rows), 0),
                "rows": sorter.rows_so_far,
                "counters": list(sorter.counters.items()),
                "labels": list(header.dialect.labels),
                "roles": roles,
                "edges": _edge_digests(file, end),
                "started": bool(place.get("started") or chains),
            }
            yield Piece(chains, view)
    if not place.get("started"):
        follower.silent = f"{location} is still in its warm-up."


def _read_header(follower: Follower, format: str) -> Header:
    """The text file's header, from its whole lines alone, with the chain labels met so far."""
    head = Head.of(follower.location)
    if head.cut:
        head = replace(head, lines=head.lines[:-1])
    if len(head.content(("[",))) < 3:  # too little to tell a header from a row
        raise NoDrawsError(str(follower.location))
    header = ROW_FORMATS[format](head)
    if header.long:
        raise InputError(f"watch needs a row for each draw, but {header.dialect.where} is long.")
    header.dialect.labels[:] = follower.place.get("labels", [])
    follower.messages.extend(header.messages)
    return header


def _interpret_top(
    header: Header, file: IO[bytes], how: ReadOptions, messages: Messages
) -> Interpreted:
    """The roles of a file's columns, as far as the rows at its top tell."""
    rows: Floats = np.zeros((1, len(header.dialect.names)))
    if header.conventions.guess or how.interleaved:
        size = _JUDGED_BYTES + _WIDEST_CELL * _JUDGED_ROWS * len(header.dialect.names)
        top = _whole_lines(file, 0, min(size, _MOST_JUDGED_BYTES))
        rows = header.parse(top.removeprefix(_UTF8_MARK), 1).rows
    if len(rows) < (how.interleaved or 1):
        raise NoDrawsError(header.dialect.where)
    interpreted = interpret(
        header.table(Stored(rows, (None, 0, 1))), header.conventions, how, messages
    )
    roles, where = interpreted.roles, header.dialect.where
    if roles.places("log_weight") or roles.nested:
        raise InputError(f"watch cannot take importance weights, and {where} has them.")
    if interpreted.chain_numbers or roles.chain_starts:
        raise InputError(
            f"watch needs a column for the chain, but {where} has its chains otherwise."
        )
    if header.conventions.guess and len(rows) < _JUDGED_ROWS and _may_have_a_counter(interpreted):
        raise NoDrawsError(where)
    return interpreted


def _may_have_a_counter(interpreted: Interpreted) -> bool:
    """Whether some parameter has so far only risen, and may yet prove to be an index."""
    table = interpreted.table
    steps = np.diff(table.first_rows[:, table.undecided(interpreted.roles)], axis=0)
    return bool(((steps >= 0).all(0) & (steps > 0).any(0)).any())


def _roles_as_json(roles: Roles) -> list[object]:
    """What decides which rows and columns of a file are read, as a saved state gives it back."""
    others = sorted([place, role] for place, role in roles.by_place.items() if role != "parameter")
    return [others, roles.walkers]


def _view_of(
    interpreted: Interpreted, header: Header, follower: Follower, how: ReadOptions
) -> Draws:
    """Draws with no values, whose ranges say which columns of a row the options select."""
    table, roles = interpreted.table, interpreted.roles
    no_rows = replace(table, stored=Stored(np.empty((1, 0, len(table.names))), (0, 1, 2)))
    # The rows are repeated as they come, so their weights need no more attention.
    unweighted = {**roles.by_place, **dict.fromkeys(roles.places("weight"), "ignore")}
    empty = Interpreted(no_rows, replace(roles, by_place=unweighted))
    run = groups_of_chains(empty, None, header.conventions, how, Messages())[POSTERIOR]()
    run = read_run(run, follower.options)
    follower.messages.extend(run.messages)
    return Draws.of(run)


def _whole_lines(file: IO[bytes], offset: int, size: int) -> bytes:
    """About `size` bytes of a file from `offset` on, without a last line that is unfinished."""
    file.seek(offset)
    text = file.read(size)
    if len(text) == size:
        text += file.readline()
    return text[: text.rfind(b"\n") + 1]


def _edge_digests(file: IO[bytes], offset: int) -> list[str]:
    """Digests of a file's first bytes and of its last before `offset`, to detect a rewrite."""
    digests = []
    for start in (0, max(offset - _EDGE_BYTES, 0)):
        file.seek(start)
        digests.append(digest(file.read(min(_EDGE_BYTES, offset))))
    return digests
