"""Inputs that are named by path: finding, opening and converting them."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from mcmcse_dask.base.errors import InputError, InputWarning, unknown
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.converting import write_store
from mcmcse_dask.draws.formats.detection import FORMATS
from mcmcse_dask.draws.formats.stores import CONVERTED
from mcmcse_dask.draws.model.sampler import STATISTICS_OF
from mcmcse_dask.draws.model.source import Source
from mcmcse_dask.draws.opening import files_of_run, locate, open_groups, open_source
from mcmcse_dask.draws.prepare import select
from mcmcse_dask.draws.recognising import POSTERIOR
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.weighting import with_weights
from mcmcse_dask.engine import progress as bars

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

    def stamps(self) -> dict[str, str | None]:
        """For each input, what changes when it does. A store's chunks have stamps of their own."""
        places = files_of_run(self.paths, self.format, self.storage_options)[0]
        return {place.identity: None if place.is_zarr() else place.stamp() for place in places}

    def check_apart(self, targets: Sequence[Path]) -> None:
        """Refuse outputs that are among the inputs, hold one, or lie inside one."""
        for source, target in product(map(Path, self.find()), targets):
            if source.is_relative_to(target.resolve()) or target.resolve().is_relative_to(source):
                raise InputError(f"Cannot write {target}: it would overwrite the input {source}.")

    def open(self, options: Options) -> Source:
        """What `options` select, for `run_together`. Only text is read, and parsed, now."""
        group, dims = options.get("group", POSTERIOR), options.get("dims")
        opened = partial(
            open_source,
            self.paths,
            format=self.format,
            dims=dims,
            storage_options=self.storage_options,
        )
        source = with_weights(
            opened(group), options.get("log_weights"), partial(opened, STATISTICS_OF[POSTERIOR])
        )
        return select(source, {**options, "log_weights": None})

    def open_groups(self, options: Options, messages: Messages) -> dict[str, Source]:
        """Every group that has draws, for `convert`. `options` select within the posterior."""
        groups, sources = (
            open_groups(self.paths, self.format, options.get("dims"), self.storage_options),
            {},
        )
        for name, opened in groups.items():
            try:
                source = select(opened(), options if name == POSTERIOR else Options(), copies=True)
                if not all(source.sizes):
                    raise InputError("It has no draws.")
            except InputError as error:
                if name == POSTERIOR:
                    raise
                messages.add(f"The group {name} is not converted. {error}", InputWarning)
            else:
                sources[name] = source
                messages.extend(source.messages)
        if not sources:
            raise InputError(f"{self.paths[0]} has no group with draws.")
        return sources


def convert(
    groups: Mapping[str, Source], target: Path, progress: bool | None = None
) -> list[Converted]:
    """Write what `Files.open_groups` gave as a zarr store. It may replace an earlier one."""
    bar = (
        dask_bars.ProgressBar(minimum=1, out=sys.stderr) if bars.wanted(progress) else nullcontext()
    )
    with CONVERTED.replacing(target) as draft, bar:
        write_store(groups, draft)
    return [
        Converted(name, source.format, *source.sizes, sum(v.shape.width for v in source.variables))
        for name, source in groups.items()
    ]
