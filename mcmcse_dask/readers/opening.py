"""From paths to a run: find the files, tell their format, read each, and join their chains."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from mcmcse_dask.base.errors import InputError, listing, reading, unknown
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.formats import coda, parquet
from mcmcse_dask.readers.formats.detection import FORMATS, TABLES, detect
from mcmcse_dask.run.alignment import aligned, with_group
from mcmcse_dask.run.axes import Dims, check_rows_are_draws
from mcmcse_dask.run.roles import POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.stacking import stack_runs
from mcmcse_dask.storage.location import Location

Paths = PathLike | Sequence[PathLike]
# What samplers leave beside their chains.
_NOT_CHAINS = re.compile(
    r"^\.|^_(success|(common_)?metadata)|^readme|stansummary"
    r"|-stdout\.txt$|\.(minimum|bestfit)\.txt$|\.post\."
    r"|^zarr\.json|\.(partial|tmp)$"  # a store in the making
    r"|\.(ya?ml|json|md|xml|ini|png|pdf|html|stan|hpp"
    r"|trees?|tre|t|ops|state|mcmc|ckp~?|nex|parts|trprobs|[lptv]stat"  # BEAST and MrBayes
    r"|paramnames|ranges|covmat|corr|checkpoint|progress|converge|(marge|like)stats|minimum|bestfit"
    r"|inputparams|locked|py_mcsamples|dill_pickle)$",  # GetDist and Cobaya
    re.IGNORECASE,
)
# What follows the root by which a run of GetDist, Cobaya or MrBayes is named.
_AFTER_ROOT = re.compile(r"(_+\d+|\.\d+)?\.txt(\.gz)?|(\.run\d+)?\.p")
_DEEPEST = 4  # partitions
_ROW_SUFFIXES = (".csv", ".tsv")


def _natural_key(location: Location) -> list[Any]:
    """A key that sorts names by the numbers in them, so that chain2 comes before chain10."""
    return [
        int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(location)))
    ]


def locate(
    paths: Paths, storage_options: Mapping[str, Any] | None = None, growing: bool = False
) -> tuple[list[Location], Messages]:
    """The files or stores that paths, globs and folders stand for, in natural order.

    In a `growing` folder, a file that is still empty counts as a chain.
    """
    locations, messages = _locate_in_given_order(paths, storage_options, growing)
    return sorted(locations, key=_natural_key), messages


def _locate_in_given_order(
    paths: Paths, storage_options: Mapping[str, Any] | None, growing: bool = False
) -> tuple[list[Location], Messages]:
    """The files or stores that paths, globs and folders stand for, each once, with messages.

    They are in the order of the paths, and those that one path stands for are in natural order.
    """
    locations = []
    messages = Messages()
    if isinstance(paths, str) or not isinstance(paths, Iterable):
        paths = [paths]
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"A path is wanted here, not a {type(path).__name__}. Draws in memory need "
                "no opening: pass them to diagnose, summary, report or plots.DrawsPlots."
            )
        given = Location(os.path.expanduser(os.fspath(path)), dict(storage_options or {}))
        with reading(given):
            matches = [given] if given.exists() else (given.glob() or _files_with_root(given))
            if not matches:
                raise InputError(f"{given}: no such file or store.")
            for match in sorted(matches, key=_natural_key):
                if match.is_folder() and not match.is_zarr():
                    locations += sorted(
                        _chains_in_folder(match, messages, growing), key=_natural_key
                    )
                else:
                    locations.append(match)
    if not locations:
        raise InputError("No paths were given.")
    return list({location.identity: location for location in locations}.values()), messages


def _files_with_root(root: Location) -> list[Location]:
    """The local chain files that a root such as ``run`` stands for: run_1.txt, run.run1.p, ..."""
    files = root.parent.children() if root.local and root.parent.is_folder() else []
    return [
        file
        for file in files
        if file.name.startswith(root.name) and _AFTER_ROOT.fullmatch(file.name, len(root.name))
    ]


def _contents(folder: Location, depth: int = 0) -> Iterator[Location]:
    """Yield what in a folder could be chains, looking into partitions such as ``chain=0`` too."""
    for child in folder.children():
        if "=" in child.name and depth < _DEEPEST and child.is_folder() and not child.is_zarr():
            yield from _contents(child, depth + 1)
        elif not _NOT_CHAINS.search(child.name):
            yield child


def _chains_in_folder(folder: Location, messages: Messages, growing: bool) -> list[Location]:
    """The files and stores in a folder that hold chains. A message names those passed over.

    In a `growing` folder, a .csv or .tsv file that cannot be read yet counts too.
    """
    children = list(_contents(folder))
    formats = {
        child: detect(child, messages)
        for child in children
        if not child.is_folder() or child.is_zarr()
    }
    # Beside a sampler's own files, a plain table is most likely a summary of them.
    wanted_formats = {format for format in formats.values() if format not in (None, "table")} or {
        "table"
    }
    chains = [
        child
        for child, format in formats.items()
        if format in wanted_formats
        or (growing and format is None and child.name.endswith(_ROW_SUFFIXES))
    ]
    if not chains:
        raise InputError(f"{folder} is neither a zarr store nor a folder with chains in it.")
    if skipped := [child.name for child in children if child not in chains]:
        messages.add(f"Not read, from {folder}: {listing(skipped)}.")
    return chains


def format_of(locations: Sequence[Location], format: str | None) -> str:
    """The name of the format that all the files share: `format` if given, or else as detected."""
    if format is not None:
        if format not in FORMATS:
            raise unknown("format", format, FORMATS)
        return format
    kinds = {detect(location): location for location in locations}
    if len(kinds) > 1:
        raise InputError(
            "The files differ in format: "
            f"{listing([f'{at} is {kind}' for kind, at in kinds.items()])}."
        )
    return str(next(iter(kinds)))


@dataclass(frozen=True)
class RunFiles:
    """The files or stores of a run, in natural order, with their format.

    `given` is the place that each had among the paths that the user passed.
    """

    locations: list[Location]
    given: list[int]
    format: str
    messages: Messages


def files_of_run(
    paths: Paths, format: str | None, storage_options: Mapping[str, Any] | None
) -> RunFiles:
    """Find every file or store that holds draws of the run, and tell their format."""
    locations, messages = _locate_in_given_order(paths, storage_options)
    format = format_of(sorted(locations, key=_natural_key), format)
    if format == "coda":
        chains = coda.chain_files(locations)
        locations = chains if len(chains) <= len(locations) else sorted(chains, key=_natural_key)
    given = sorted(range(len(locations)), key=lambda place: _natural_key(locations[place]))
    return RunFiles([locations[place] for place in given], given, format, messages)


def _open_group(location: Location, groups: Groups, name: str) -> Run:
    """Open the group `name` of one file, so that any error names that file."""
    with reading(location):
        return groups[name]()


def _with_its_statistics(location: Location, groups: Groups, name: str) -> Run:
    """A group of one file, with the sampler's statistics if the file has them for that group."""
    run = _open_group(location, groups, name)
    statistics = STATISTICS_OF.get(name, "")
    if statistics not in groups:
        return run
    return with_group(run, partial(_open_group, location, groups, statistics))


def _aligned_with_posterior(run: Run, location: Location, groups: Groups) -> Run:
    """A group in the order of its file's posterior, before stacking drops the labels of both."""
    if run.variables and POSTERIOR in groups:
        with suppress(InputError):
            posterior = _open_group(location, groups, POSTERIOR)
            return aligned(run, posterior) if posterior.variables else run
    return run


def _groups_by_file(files: RunFiles, dims: Dims) -> dict[Location, Groups]:
    """The groups of each file. Parquet files that make one table count as the first of them."""
    locations = files.locations
    if files.format == "parquet" and len(locations) > 1:
        table = parquet.read_parts(locations, files.given)
        if table:
            return {locations[0]: table}
    by_file = {}
    for location in locations:
        with reading(location):
            by_file[location] = FORMATS[files.format](location, dims)
    return by_file


def groups_of(files: RunFiles, dims: Dims) -> Groups:
    """Each group that all the files have, as a function that opens it, with the chains joined."""
    locations = files.locations
    by_file = _groups_by_file(files, dims)

    def joined(name: str) -> Run:
        runs = []
        for location, groups in by_file.items():
            run = _with_its_statistics(location, groups, name)
            if len(by_file) > 1 and name != POSTERIOR:
                run = _aligned_with_posterior(run, location, groups)
            runs.append(run)
        run = stack_runs(runs, list(map(str, by_file)), files.given)
        if files.format in TABLES and run.variables:
            check_rows_are_draws(dims, len(run.max_lengths), locations[0])
        messages = Messages(files.messages.entries + run.messages.entries)
        return replace(run, format=files.format, messages=messages)

    first = by_file[locations[0]]
    shared = [name for name in first if all(name in groups for groups in by_file.values())]
    return {name: cache(partial(joined, name)) for name in shared}


def group_opener(
    paths: Paths,
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Callable[[str], Run]:
    """A function that opens any group of these files by name. Text is parsed now, and only once."""
    files = files_of_run(paths, format, storage_options)
    groups = groups_of(files, dims)

    def open_group(name: str) -> Run:
        if name.strip("/") not in groups:
            known = listing(groups, 20) or "none"
            raise InputError(f"{files.locations[0]} has no group {name!r}. It has: {known}.")
        return groups[name.strip("/")]()

    return open_group


def open_files(
    paths: Paths,
    group: str = POSTERIOR,
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Run:
    """One group of some files, as a run. The arguments are those of `open_draws`."""
    return group_opener(paths, format, dims, storage_options)(group)
