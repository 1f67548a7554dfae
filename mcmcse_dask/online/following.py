"""Reading only what is new in a file or a store that a sampler is still writing."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.online.intake import sampler_rows
from mcmcse_dask.online.walkers import at_rest, next_steps
from mcmcse_dask.online.written import written, written_statistics
from mcmcse_dask.readers.formats.detection import ROW_FORMATS, detect, is_hdf5
from mcmcse_dask.readers.formats.rows import Header, by_chain, piece_size
from mcmcse_dask.readers.opening import open_files
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.alignment import with_statistics
from mcmcse_dask.run.columns import as_variables
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.run.weights import refuse_weights
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import Head, NoDrawsError

# By chain, new (draw, parameter) rows and their `SamplerRows`; and the view that they are of.
Piece = tuple[list[tuple[str, Floats, Floats | None]], Draws]
_EDGE_BYTES = 4096


class RewrittenError(InputError):
    """What was read before is no longer there. The message is the path."""


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@dataclass
class Follower:
    """`place` is how far reading has come, as plain values that can be saved."""

    location: Location
    options: Options
    format: str | None
    place: dict[str, Any] = field(default_factory=dict)
    silent: str | None = None  # Why some chain has no draws yet.
    stalled: str | None = None  # Why some chain gets no further.

    def poll(self) -> Iterator[Piece]:
        """The new draws. Whenever a piece is yielded, `place` is just past it."""
        try:
            if self.format == "emcee" or (self.format is None and is_hdf5(self.location)):
                yield from self._walkers()
                return
            format = self.format or detect(self.location)
            if format != "zarr" and format not in ROW_FORMATS:
                raise InputError(
                    f"{self.location} is {format}, which cannot be followed. Use zarr, emcee's "
                    "HDF5 or row-wise text."
                )
            with reading(self.location):
                yield from self._store() if format == "zarr" else self._text(format)
        except NoDrawsError:
            if self.place:
                raise RewrittenError(str(self.location)) from None
            self.silent = f"{self.location} has no draws yet."

    def _header(self, format: str) -> Header:
        head = Head.of(self.location)
        head = replace(head, lines=head.lines[: len(head.lines) - head.cut])
        if len(head.content(("[",))) < 3:  # too little to tell a header from a row
            raise NoDrawsError(str(self.location))
        header = ROW_FORMATS[format](head)
        header.dialect.labels[:] = self.place.get("labels", [])
        return header

    def _text(self, format: str) -> Iterator[Piece]:
        header = self._header(format)
        view = Draws.of(read_run(_columns_of(header), self.options))
        place = self.place or {"offset": 0, "line": 1, "warm_up": header.warm_up, "counters": []}
        with self.location.open() as file:
            if (
                (start := file.read(2)) == b"\x1f\x8b"
                or b"\0" in start
                or start in (b"\xff\xfe", b"\xfe\xff")
            ):
                raise InputError(
                    f"{self.location} is compressed or UTF-16, and cannot be followed."
                )
            if self.place and _edges(file, place["offset"]) != place["edges"]:
                raise RewrittenError(str(self.location))
            while piece := _whole_lines(file, place["offset"], piece_size(header)):
                rows, marker = header.parse(piece.removeprefix(b"\xef\xbb\xbf"), place["line"])
                counters, end = dict(place["counters"]), place["offset"] + len(piece)
                kept = rows[place["warm_up"] if marker is None else marker :]
                chains = [
                    (str(c), *_chosen(view, own)) for c, own in by_chain(header, kept, counters)
                ]
                self.place = place = {
                    "offset": end,
                    "line": place["line"] + piece.count(b"\n"),
                    "warm_up": max(place["warm_up"] - len(rows), 0) if marker is None else 0,
                    "counters": list(counters.items()),
                    "labels": list(header.dialect.labels),
                    "edges": _edges(file, end),
                    "started": bool(place.get("started") or chains),
                }
                yield chains, view
        if not place.get("started"):
            self.silent = f"{self.location} is still in its warm-up."

    def _walkers(self) -> Iterator[Piece]:
        while True:
            count = self.place.get("count", 0)
            try:
                steps = next_steps(self.location, self.options.get("group", "posterior"), count)
            except InputError as error:
                if at_rest(self.location):
                    raise InputError(f"{error} It cannot be followed.") from error
                self.silent = f"{self.location} is being written, and cannot be read just now."
                return
            if count and _digest(steps.edges.tobytes()) != self.place["edges"]:
                raise RewrittenError(str(self.location))
            if not steps.new.shape[1]:
                self.silent = None if count else f"{self.location} has no draws yet."
                return
            view = Draws.of(read_run(steps.run, self.options))
            ends = [(steps.edges if count else steps.new)[:, :1], steps.new[:, -1:]]
            self.place = {
                "count": count + steps.new.shape[1],
                "edges": _digest(np.concatenate(ends, 1).tobytes()),
            }
            yield [(str(i), *_chosen(view, rows)) for i, rows in enumerate(steps.new)], view
            if steps.run.sizes[1] <= self.place["count"] + 1:
                return

    def _store(self) -> Iterator[Piece]:
        if (opened := self._opened()) is None:
            return
        try:
            unconfirmed = not self.place
            for piece in self._chains(read_run(opened, self.options)):
                # It may have been opened before its writer had made all its arrays and labels.
                if unconfirmed and _names(self._opened()) != _names(opened):
                    self.place.clear()
                    self.silent = f"{self.location} is still being set up."
                    return
                unconfirmed = False
                yield piece
        except InputError:
            # It may have been rewritten under our feet, as PyMC does at the end.
            if (again := self._opened()) and _arrays(again) == _arrays(opened):
                raise
            self.silent = self.silent or f"{self.location} changed as it was read."

    def _opened(self) -> Run | None:
        group, location = self.options.get("group", "posterior"), self.location
        try:
            opened = open_files(
                [location.url], group, "zarr", self.options.get("dims"), location.options
            )
            if not opened.variables:
                raise NoDrawsError(f"{location} has no draws yet.")
        except InputError as error:  # A writer makes its groups and arrays one by one.
            self.silent = str(error)
            return None
        return opened

    def _chains(self, run: Run) -> Iterator[Piece]:
        refuse_weights(run, "watch")
        room = min(variable.stored.shape[1] for variable in run.variables)
        view = Draws.of(run).window(0, room)
        if self.place and (
            len(self.place) > view.chains
            or any(mark["labels"] != _labels(view) for mark in self.place.values())
        ):
            raise RewrittenError(str(self.location))
        for chain in range(view.chains):
            yield from self._chain(view, run.variables, chain)

    def _chain(self, view: Draws, variables: list[Variable], chain: int) -> Iterator[Piece]:
        mark = self.place.get(str(chain), {"count": 0})
        count = mark["count"]
        while True:
            rows = next(view.window(count, view.length).ranges.rows(chain), None)
            # Checked after the read, so that a rewrite during it is seen too.
            if count and [_row_digest(view, chain, at) for at in (0, count - 1)] != mark["edges"]:
                raise RewrittenError(str(self.location))
            if rows is None:
                break
            ends = written(rows, variables)
            statistics = sampler_rows(view.window(count, count + len(rows)), chain)
            if not (new := min(*ends, written_statistics(statistics, len(rows), view))):
                behind = [v.shape.name for v, end in zip(variables, ends, strict=True) if not end]
                if len(behind) not in (0, len(ends)):
                    self.stalled = (
                        f"{self.location}: {listing(behind)} has no value at draw {count:,} of "
                        f"chain {chain}. If it never will, leave it out with --var-names."
                    )
                break
            edges = [
                mark["edges"][0] if count else _digest(rows[0].tobytes()),
                _digest(rows[new - 1].tobytes()),
            ]
            count += new
            self.place[str(chain)] = mark = {
                "count": count,
                "edges": edges,
                "labels": _labels(view),
            }
            yield (
                [(str(chain), rows[:new], None if statistics is None else statistics[:new])],
                view,
            )
        if not count:
            self.silent = f"{self.location}: chain {chain} has no draws yet."


def _columns_of(header: Header) -> Run:
    """A run with no draws, whose variables say which columns of a row they are."""
    if header.long:
        raise InputError(f"watch needs a row for each draw, but {header.dialect.where} is long.")
    if header.roles.log_weight is not None:
        raise InputError(
            f"watch cannot take importance weights, and {header.dialect.where} has them."
        )
    names = header.dialect.names
    stored = Stored(np.empty((1, 0, len(names))), (0, 1, 2))
    parameters, statistics = (
        as_variables([names[i] for i in places], places, stored, header.splitter)
        for places in (header.parameters, sorted(header.roles.statistics))
    )
    return with_statistics(Run(parameters), statistics, header.max_depth)


def _chosen(view: Draws, rows: Floats) -> tuple[Floats, Floats | None]:
    parameters = rows[:, view.ranges.sources[0].columns]
    if (steps := view.sampler_view) is None:
        return parameters, None
    return parameters, view.statistics.to_rows(rows[:, steps.ranges.sources[0].columns])


def _names(run: Run | None) -> list[list[str]] | None:
    return None if run is None else [variable.shape.labels() for variable in run.variables]


def _arrays(run: Run) -> list[tuple[str, int]]:
    """Each variable, and the warm-up that is still in it."""
    return [(v.shape.name, getattr(v.stored.array, "skip", 0)) for v in run.variables]


def _labels(view: Draws) -> str:
    return _digest(repr([(shape.name, shape.width) for shape in view.layout.shapes]).encode())


def _row_digest(view: Draws, chain: int, draw: int) -> str:
    return _digest(
        b"".join(rows.tobytes() for rows in view.window(draw, draw + 1).ranges.rows(chain))
    )


def _whole_lines(file: IO[bytes], offset: int, size: int) -> bytes:
    file.seek(offset)
    piece = file.read(size)
    piece += file.readline() if len(piece) == size else b""
    return piece[: piece.rfind(b"\n") + 1]


def _edges(file: IO[bytes], offset: int) -> list[str]:
    """Digests of the first and the last bytes before `offset`."""
    digests = []
    for start in (0, max(offset - _EDGE_BYTES, 0)):
        file.seek(start)
        digests.append(_digest(file.read(min(_EDGE_BYTES, offset))))
    return digests
