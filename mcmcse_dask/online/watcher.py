"""A monitor fed from a sampler's files, with a state that survives being killed."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.online.follower import Follower, NewRows, Piece, ReinterpretedError, RewrittenError
from mcmcse_dask.online.following import follow
from mcmcse_dask.online.intake import Intake
from mcmcse_dask.online.migration import watched_chains
from mcmcse_dask.online.monitor import Monitor
from mcmcse_dask.online.storage import MONITOR
from mcmcse_dask.readers.finding import locate
from mcmcse_dask.run.options import (
    Options,
    check_options,
    checks_are_wanted,
    refuse_checkpoint,
    require_checks,
)

_LONGEST_POLL = 5.0  # seconds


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
        require_checks(checks_are_wanted(options))
        refuse_checkpoint(options, "watch resumes from its own state")
        if unused := [name for name in ("log_weights", "circular") if options.get(name)]:
            raise InputError(f"watch cannot take {listing(unused)}.")
        if options.get("join", "chains") != "chains":
            raise InputError(
                "watch cannot join pieces. Each file must be a chain, or have several."
            )
        if {"chain", "draw"} & set(options.get("coords") or {}):
            raise InputError(
                "watch cannot select chains or draws by coords. Use --burn and --thin."
            )
        self.paths, self.options, self.goal = list(paths), options, goal
        self.format, self.storage_options = format, storage_options
        self.events: list[str] = []
        self.waiting: list[str] = []
        self._silent = False
        self._told: set[str] = set()
        self._restart()

    def _restart(self) -> None:
        """Start with an empty monitor, and with nothing read of any file."""
        self.monitor = Monitor(**asdict(self.goal))
        burn: Any = self.options.get("burn", 0)
        self.monitor._intake = Intake(burn, self.options.get("thin", 1), self.goal.multivariate)
        # By file, its `Follower.place`.
        self._places: dict[str, dict[str, Any]] = {}
        self._chains: dict[str, int] = {}  # Each chain's number in the monitor.

    @property
    def _settings(self) -> Any:
        """The choices that a saved state must share to be resumed, as JSON gives them back."""
        chosen = {
            key: value
            for key, value in self.options.items()
            if key not in ("progress", "strict", "log_weights", "circular")
        }
        return json.loads(json.dumps([chosen, self.goal.multivariate is not False], default=str))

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
        lacks_matrix = self.goal.multivariate and not monitor._intake.joint
        if not monitor._bookmark or monitor._bookmark["settings"] != self._settings or lacks_matrix:
            raise InputError(
                f"{path} was not saved by watch with this selection of draws. Remove it, or name "
                "another."
            )
        fresh, intake = self.monitor._intake, monitor._intake
        chains = watched_chains(monitor._bookmark["chains"], intake.seen, intake.held_back)
        joint = intake.joint if intake.stream else fresh.joint
        layout = intake.layout if intake.stream else None
        monitor._intake = replace(
            intake, burn=fresh.burn, thin=fresh.thin, joint=joint, layout=layout
        )
        monitor._goal = self.goal
        self.monitor = monitor
        self._places = monitor._bookmark["places"]
        self._chains = chains
        self.events.append(f"Resumed from {path}, after {monitor.nsim:,} draws.")

    def poll(self) -> bool:
        """Read new draws for a few seconds at most, and return whether that was all there is."""
        self.waiting, self._silent = [], False
        try:
            return self._poll(time.monotonic() + _LONGEST_POLL)
        except RewrittenError as error:
            what = "was truncated, rewritten or removed"
            if isinstance(error, ReinterpretedError):
                what = "now shows other roles for its columns"
            self.events.append(f"{error} {what}. Starting again.")
            self._restart()
            return False

    def _poll(self, deadline: float) -> bool:
        """Feed the monitor every file's new draws. Return False if the `deadline` came first."""
        try:
            locations, _ = locate(self.paths, self.storage_options, growing=True)
        except InputError as error:
            locations = []
            self.waiting = [str(error)]
        if gone := self._places.keys() - {location.identity for location in locations}:
            raise RewrittenError(next(iter(gone)))
        for location in locations:
            source = location.identity
            follower = Follower(location, self.options, self._places.get(source, {}))
            for piece in follow(follower, self.format):
                self._expect(piece, source)
                self._tell(follower.messages)
                for new in piece.chains:
                    self._feed(source, new)
                self._places[source] = follower.place
                if time.monotonic() > deadline:
                    return False
            self.waiting += [why for why in (follower.silent, follower.stalled) if why]
            self._silent |= bool(follower.silent)
        return True

    def _expect(self, piece: Piece, source: str) -> None:
        """Tell the monitor what a piece from the file `source` holds."""
        intake, view = self.monitor._intake, piece.view
        # An earlier release may have saved the state with a counter among its parameters.
        if (
            source in self._places
            and intake.layout
            and not view.layout.labels.equals(intake.layout.labels)
        ):
            raise ReinterpretedError(source)
        intake.expect(view.layout, source)
        intake.ensemble |= view.ensemble
        intake.lost = intake.lost or view.statistics.lost
        intake.first_rows.wanted &= view.may_be_interleaved

    def _tell(self, messages: Messages) -> None:
        """Add to the `events` any new warning on how a file is read, and any reading taken."""
        for text, category in messages.entries:
            if (category or text in messages.readings) and text not in self._told:
                self._told.add(text)
                self.events.append(text)

    def _feed(self, source: str, new: NewRows) -> None:
        """Give the monitor one chain's new rows from the file `source`."""
        number = self._chains.setdefault(f"{new.chain} of {source}", len(self._chains))
        self.monitor._intake.add(number, new.rows, new.statistics)

    @property
    def done(self) -> bool:
        """Whether the monitor is done, and every known chain has draws beyond its `burn`."""
        if self._silent or self.monitor._intake.warming_up:
            return False
        return self.monitor._intake.seen.keys() >= set(self._chains.values()) and self.monitor.done
