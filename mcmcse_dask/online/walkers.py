"""Reading emcee's HDF5 file while it is being written.

The writer's lock is neither taken nor waited for, so a read may be torn. Only what two reads
agree on is believed.
"""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.settings import setting
from mcmcse_dask.online.follower import Follower, NewRows, Piece, RewrittenError, digest
from mcmcse_dask.online.sampler_rows import rows_from
from mcmcse_dask.readers.opening import open_files
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Run
from mcmcse_dask.storage.location import Location

_TRIES = 5
_QUIET_SECONDS = 1.0


def follow_walkers(follower: Follower) -> Iterator[Piece]:
    """Yield the new steps in emcee's HDF5 file, and move `follower.place` past each piece.

    Each walker is a chain. The place holds the `count` of steps read, and a digest of the first and
    last of them (`edges`), by which a rewrite is detected.
    """
    location = follower.location
    if follower.options.get("roles") or follower.options.get("interleaved"):
        raise InputError(f"roles and interleaved cannot apply: {location} is emcee's own file.")
    while True:
        count = follower.place.get("count", 0)
        try:
            steps = _next_steps(location, follower.options.get("group", "posterior"), count)
        except InputError as error:
            if _at_rest(location):
                raise InputError(f"{error} It cannot be followed.") from error
            follower.silent = f"{location} is being written, and cannot be read just now."
            return
        if count and digest(steps.edges.tobytes()) != follower.place["edges"]:
            raise RewrittenError(str(location))
        if not steps.new.shape[1]:
            follower.silent = None if count else f"{location} has no draws yet."
            return
        view = Draws.of(read_run(steps.run, follower.options))
        first_step = steps.edges[:, :1] if count else steps.new[:, :1]
        edges = np.concatenate([first_step, steps.new[:, -1:]], 1)
        follower.place = {"count": count + steps.new.shape[1], "edges": digest(edges.tobytes())}
        columns = view.ranges.sources[0].columns
        walkers = [
            NewRows(str(i), rows[:, columns], steps.statistics_of(i, view))
            for i, rows in enumerate(steps.new)
        ]
        yield Piece(walkers, view)
        # The file's last step may have been held back, and can wait for the next poll.
        if steps.run.sizes[1] <= follower.place["count"] + 1:
            return


def _at_rest(location: Location) -> bool:
    """Whether a file is remote or unchanged for a while, so that a fault in it will not pass."""
    return not location.local or time.time() - os.path.getmtime(location.url) > _QUIET_SECONDS


@dataclass(frozen=True)
class _Steps:
    """One read of emcee's file. Each array is (walker, step, parameter).

    `new` are the steps not read before, and `edges` the first and the last of those that were.
    `log_density` is that of the new steps, and has no column if the file has none.
    """

    run: Run
    edges: Floats
    new: Floats
    log_density: Floats

    @classmethod
    def read(cls, location: Location, group: str, count: int) -> Self:
        """Open emcee's file, and read at most a block of the steps after the first `count`."""
        # The count of steps may reach the disk before the last of them does.
        held_back = 0 if _at_rest(location) else 1
        run = open_files([location.url], group, "emcee", ReadOptions(), location.options)
        stored = run.variables[0].stored
        walkers, steps, width = stored.shape

        def between(start: int, stop: int) -> Any:
            return stored[:, start : max(stop, start), :]

        steps_in_block = max(setting("block-size") // (8 * walkers * width), 1)
        edges = np.concatenate([between(0, min(count, 1)), between(max(count - 1, 0), count)], 1)
        new = between(count, min(steps - held_back, count + steps_in_block))
        log_density = new[..., :0]
        if run.statistics.log_density:
            variable, _ = run.statistics.log_density
            of_new = variable.stored[:, count : count + new.shape[1]]
            log_density = of_new.reshape(walkers, new.shape[1], 1)
        return cls(run, edges, new, log_density)

    def statistics_of(self, walker: int, view: Draws) -> Floats | None:
        """One walker's new statistics, as `sampler_rows` gives them."""
        return rows_from(view, self.new.shape[1], lambda ranges: self.log_density[walker])


def _next_steps(location: Location, group: str, count: int) -> _Steps:
    """The steps in emcee's file after the first `count`, once two reads in a row agree on them."""
    failure = InputError(f"{location} keeps changing as it is read.")
    for _ in range(_TRIES):
        try:
            first = _Steps.read(location, group, count)
            second = _Steps.read(location, group, count)
        except InputError as error:
            failure = error
            continue
        steps = first.new.shape[1]
        pairs = (
            (first.edges, second.edges),
            (first.new, second.new[:, :steps]),
            (first.log_density, second.log_density[:, :steps]),
        )
        if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            return first
    raise failure
