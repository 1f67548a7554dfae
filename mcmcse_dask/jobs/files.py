"""Inputs that are named by path: finding, opening and converting them."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any
from uuid import uuid4

from mcmcse_dask.base.errors import InputError, InputWarning, unknown
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.readers.converting import write_store
from mcmcse_dask.readers.finding import files_of_run, locate
from mcmcse_dask.readers.formats.detection import FORMATS
from mcmcse_dask.readers.formats.stores import CONVERTED
from mcmcse_dask.readers.opening import group_opener, groups_of
from mcmcse_dask.readers.selected import read_run, selected_from
from mcmcse_dask.run.options import Options, ReadOptions, refuse_checkpoint
from mcmcse_dask.run.roles import POSTERIOR
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.selection import reading_for
from mcmcse_dask.storage.location import Location

dask_bars = Lazy("dask.diagnostics")


@dataclass(frozen=True)
class Converted:
    """A group of a new store."""

    name: str
    format: str | None
    chains: int
    draws: int
    width: int


@dataclass(frozen=True)
class Files:
    """Paths, globs or URLs, with the `format` and `storage_options` of `open_draws`."""

    paths: Sequence[str]
    format: str | None = None
    storage_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise unknown("input format", self.format, FORMATS)

    def find(self, growing: bool = False) -> list[str]:
        """The files and stores that are meant. If `growing`, empty ones count."""
        return [place.identity for place in locate(self.paths, self.storage_options, growing)[0]]

    def stamps(self, join: str = "chains") -> dict[str, str | None]:
        """For each input in turn, what changes when it does. A store's chunks have their own."""
        places = files_of_run(self.paths, self.format, self.storage_options, join).locations
        return {place.identity: None if place.is_zarr() else _as_text(place) for place in places}

    def check_apart(self, targets: Sequence[Path]) -> None:
        """Refuse outputs that are among the inputs, hold one, or lie inside one."""
        for run, target in product(map(Path, self.find()), targets):
            if run.is_relative_to(target.resolve()) or target.resolve().is_relative_to(run):
                raise InputError(f"Cannot write {target}: it would overwrite the input {run}.")

    def open(self, options: Options) -> Run:
        """What `options` select, for `run_together`. Only text is read, and parsed, now."""
        return selected_from(self.opener(reading_for(options)), options)

    def opener(self, how: ReadOptions) -> Callable[[str], Run]:
        """A function that opens any group by name. Text is parsed at its first call, and once."""
        opened = cache(partial(group_opener, self.paths, self.format, how, self.storage_options))
        return lambda name: opened()(name)

    def open_groups(self, options: Options, messages: Messages) -> dict[str, Run]:
        """Every group that has draws, for `convert`. `options` select within the posterior."""
        refuse_checkpoint(options, "a conversion is written whole, or not at all")
        how = ReadOptions.of(options)
        groups = groups_of(
            files_of_run(self.paths, self.format, self.storage_options, how.join), how
        )
        runs = {}
        for name, opened in groups.items():
            try:
                run = read_run(
                    opened(), options if name == POSTERIOR else Options(), keep_copies=True
                )
                if not all(run.sizes):
                    raise InputError("It has no draws.")
            except InputError as error:
                if name == POSTERIOR:
                    raise
                messages.add(f"The group {name} is not converted. {error}", InputWarning)
            else:
                runs[name] = run
                messages.extend(run.messages if name == POSTERIOR else opened().messages)
        if not runs:
            raise InputError(f"{self.paths[0]} has no group with draws.")
        return runs


def _as_text(place: Location) -> str:
    """A file's stamp as a text. One that does not vouch for the file is never the same twice."""
    stamp = place.stamp()
    return str(stamp) if stamp and stamp.vouches else uuid4().hex


def convert(
    groups: Mapping[str, Run], target: Path, progress: bool | None = None
) -> list[Converted]:
    """Write what `Files.open_groups` gave as a zarr store. It may replace an earlier one."""
    bar = (
        dask_bars.ProgressBar(minimum=1, out=sys.stderr)
        if shows_progress(progress)
        else nullcontext()
    )
    with CONVERTED.replacing(target) as draft, bar:
        write_store(groups, draft)
    return [
        Converted(name, run.format, *run.sizes, sum(v.shape.width for v in run.variables))
        for name, run in groups.items()
    ]
