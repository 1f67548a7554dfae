"""A monitor fed from a sampler's files, with a state that survives being killed."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.online.following import Follower, Piece, RewrittenError
from mcmcse_dask.online.intake import Intake
from mcmcse_dask.online.monitor import Monitor
from mcmcse_dask.online.storage import MONITOR
from mcmcse_dask.readers.opening import locate
from mcmcse_dask.run.ends import chain_ends
from mcmcse_dask.run.options import Options, check_options

_LONGEST_POLL = 5.0


class Watcher:
    """Feeds its `monitor` from files that are still growing.

    After each `poll`, `events` and `waiting` hold what the user should be told.
    """

    def __init__(
        self,
        paths: Sequence[str],
        options: Options,
        goal: Goal,
        format: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        check_options(options)
        if unused := [name for name in ("log_weights", "circular") if options.get(name)]:
            raise InputError(f"watch cannot take {listing(unused)}.")
        if {"chain", "draw"} & set(options.get("coords") or {}):
            raise InputError(
                "watch cannot select chains or draws by coords. Use --burn and --thin."
            )
        self.paths, self.options, self.goal = list(paths), options, goal
        self.format, self.storage_options = format, storage_options
        self.events: list[str] = []
        self.waiting: list[str] = []
        self._silent = False
        self._restart()

    def _restart(self) -> None:
        self.monitor = Monitor(**asdict(self.goal))
        burn: Any = self.options.get("burn", 0)
        self.monitor._intake = Intake(
            burn, self.options.get("thin", 1), bool(self.goal.multivariate)
        )
        self._places: dict[str, dict[str, Any]] = {}
        # Each chain's number, its rows before burn and thin, and the rows of NaN that follow them.
        self._chains: dict[str, list[int]] = {}

    @property
    def _settings(self) -> Any:
        chosen = {
            key: value
            for key, value in self.options.items()
            if key not in ("progress", "strict", "log_weights", "circular")
        }
        return json.loads(json.dumps([chosen, self.goal.multivariate], default=str))

    def save(self, path: Path) -> None:
        """Write the monitor's state, with how far each file has been read."""
        self.monitor._bookmark = {
            "settings": self._settings,
            "places": self._places,
            "chains": self._chains,
        }
        self.monitor.save(path)

    def resume(self, path: Path) -> None:
        """Carry on from the state at `path`, if there is one; a `save` there must be possible."""
        if not (MONITOR.check_target(path).exists() and path.stat().st_size):
            return
        monitor = Monitor.load(path)
        if not monitor._bookmark or monitor._bookmark["settings"] != self._settings:
            raise InputError(
                f"{path} was not saved by watch with this selection of draws. Remove it, or name "
                "another."
            )
        monitor._goal, fresh = self.goal, self.monitor._intake
        # Version 1 kept the count of each chain's steps here alone.
        seen = {
            number: steps for number, steps, *_ in monitor._bookmark["chains"].values() if steps
        }
        monitor._intake = replace(monitor._intake, burn=fresh.burn, thin=fresh.thin, seen=seen)
        self.monitor, self._places, self._chains = (
            monitor,
            monitor._bookmark["places"],
            monitor._bookmark["chains"],
        )
        self.events.append(f"Resumed from {path}, after {monitor.nsim:,} draws.")

    def poll(self) -> bool:
        """Read for a few seconds at most, and say whether that was all there is."""
        self.waiting, self._silent = [], False
        try:
            return self._poll(time.monotonic() + _LONGEST_POLL)
        except RewrittenError as error:
            self.events.append(f"{error} was truncated, rewritten or removed. Starting again.")
            self._restart()
            return False

    def _poll(self, deadline: float) -> bool:
        try:
            locations, _ = locate(self.paths, self.storage_options, growing=True)
        except InputError as error:
            locations, self.waiting = [], [str(error)]
        for gone in self._places.keys() - {location.identity for location in locations}:
            raise RewrittenError(gone)
        for location in locations:
            follower = Follower(
                location, self.options, self.format, self._places.get(location.identity, {})
            )
            for piece in follower.poll():
                self._feed(location.identity, piece)
                self._places[location.identity] = follower.place
                if time.monotonic() > deadline:
                    return False
            self.waiting += filter(None, (follower.silent, follower.stalled))
            self._silent |= bool(follower.silent)
        return True

    def _feed(self, source: str, piece: Piece) -> None:
        chains, view = piece
        self.monitor._intake.expect(view.layout, source)
        self.monitor._intake.ensemble |= view.ensemble
        for name, rows, statistics in chains:
            key = f"{name} of {source}"
            number, seen, *blank = self._chains.get(key, [len(self._chains), 0])
            # Rows of NaN are padding unless a draw follows them, so they wait for one.
            end, held = int(chain_ends(rows[None])[0]), sum(blank)
            self._chains[key] = [
                number,
                seen + end + held * (end > 0),
                len(rows) - end + held * (not end),
            ]
            if end:
                self.monitor._intake.add(number, np.full((held, rows.shape[1]), np.nan))
                self.monitor._intake.add(
                    number, rows[:end], None if statistics is None else statistics[:end]
                )

    @property
    def done(self) -> bool:
        """The monitor is, and every chain that is known of has had its say."""
        waits = self._silent or self.monitor._intake.warming_up
        return (
            not waits and all(steps for _, steps, *_ in self._chains.values()) and self.monitor.done
        )
