"""Reading emcee's HDF5 file while it is being written.

The writer's lock is neither taken nor waited for, so a read may be torn. Only what two reads
agree on is believed.
"""

import os
import time
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.settings import setting
from mcmcse_dask.readers.opening import open_files
from mcmcse_dask.run.run import Run
from mcmcse_dask.storage.location import Location

_TRIES, _QUIET_SECONDS = 5, 1.0


def at_rest(location: Location) -> bool:
    """Whether nothing has been written for a while, so that what is wrong with it will stay so."""
    return not location.local or time.time() - os.path.getmtime(location.url) > _QUIET_SECONDS


@dataclass(frozen=True)
class Steps:
    """(walker, step, parameter) values: the `new` ones, and the first and last of those before."""

    run: Run
    edges: Floats
    new: Floats

    @classmethod
    def read(cls, location: Location, group: str, count: int) -> Self:
        # The count of steps may reach the disk before the last of them does.
        behind = not at_rest(location)
        run = open_files([location.url], group, "emcee", None, location.options)
        stored, every = run.variables[0].stored, slice(None)
        walkers, steps, width = stored.shape

        def between(start: int, stop: int) -> Any:
            return stored[(every, slice(start, max(stop, start)), every)]

        most = count + max(setting("block-size") // (8 * walkers * width), 1)
        edges = np.concatenate([between(0, min(count, 1)), between(max(count - 1, 0), count)], 1)
        return cls(run, edges, between(count, min(steps - behind, most)))


def next_steps(location: Location, group: str, count: int) -> Steps:
    """Those after the first `count`."""
    failure = InputError(f"{location} keeps changing as it is read.")
    for _ in range(_TRIES):
        try:
            first, second = (Steps.read(location, group, count) for _ in range(2))
        except InputError as error:
            failure = error
            continue
        pairs = (first.edges, second.edges), (first.new, second.new[:, : first.new.shape[1]])
        if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
            return first
    raise failure
