"""Paths to sources: find the files, tell their format, read each, and join their chains."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.errors import InputError, listing, reading, unknown
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.draws.access.location import Location
from mcmcse_dask.draws.containers.labelled import attributes_of
from mcmcse_dask.draws.formats import coda, parquet
from mcmcse_dask.draws.formats.detection import FORMATS, TABLES, detect
from mcmcse_dask.draws.model.axes import Dims, check_rows_are_draws
from mcmcse_dask.draws.model.sampler import STATISTICS_OF, with_group
from mcmcse_dask.draws.model.source import Groups, Source, VariableView
from mcmcse_dask.draws.model.stacked import stack_sources

da = Lazy("dask.array")
chunking = Lazy("dask.array.core")

Paths = PathLike | Sequence[PathLike]
# What samplers leave beside their chains.
_BYSTANDERS = re.compile(
    r"^\.|^_(success|(common_)?metadata)|^readme|stansummary|-stdout\.txt$|\.(minimum|bestfit)\.txt$|\.post\."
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


def _natural(location: Location) -> list[Any]:
    return [
        int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(location)))
    ]


def locate(
    paths: Paths, storage_options: Mapping[str, Any] | None = None, growing: bool = False
) -> tuple[list[Location], Messages]:
    """The files or stores that paths, globs and folders stand for, in natural order.

    In a `growing` folder, a file that is still empty counts as a chain.
    """
    found, messages = [], Messages()
    for path in paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"A path is wanted here, not a {type(path).__name__}. Draws in memory need "
                "no opening: pass them to diagnose, summary, report or plots.DrawsPlots."
            )
        given = Location(os.path.expanduser(os.fspath(path)), dict(storage_options or {}))
        with reading(given):
            matches = [given] if given.exists() else given.glob() or _by_root(given)
            if not matches:
                raise InputError(f"{given}: no such file or store.")
            for match in matches:
                found += (
                    _in_folder(match, messages, growing)
                    if match.is_folder() and not match.is_zarr()
                    else [match]
                )
    if not found:
        raise InputError("No paths were given.")
    return sorted(
        {location.identity: location for location in found}.values(), key=_natural
    ), messages


def _by_root(root: Location) -> list[Location]:
    files = root.parent.children() if root.local and root.parent.is_folder() else []
    return [
        file
        for file in files
        if file.name.startswith(root.name) and _AFTER_ROOT.fullmatch(file.name, len(root.name))
    ]


def _contents(folder: Location, depth: int = 0) -> Iterator[Location]:
    """Its children, and those of folders such as ``chain=0`` that partition a table."""
    for child in folder.children():
        if "=" in child.name and depth < _DEEPEST and child.is_folder() and not child.is_zarr():
            yield from _contents(child, depth + 1)
        elif not _BYSTANDERS.search(child.name):
            yield child


def _in_folder(folder: Location, messages: Messages, growing: bool) -> list[Location]:
    children = list(_contents(folder))
    kinds = {
        child: detect(child, messages)
        for child in children
        if not child.is_folder() or child.is_zarr()
    }
    # Beside a sampler's own files, a plain table is most likely a summary of them.
    own = {kind for kind in kinds.values() if kind not in (None, "table")} or {"table"}
    chains = [
        child
        for child, kind in kinds.items()
        if kind in own or (growing and kind is None and child.name.endswith(_ROW_SUFFIXES))
    ]
    if not chains:
        raise InputError(f"{folder} is neither a zarr store nor a folder with chains in it.")
    if skipped := [child.name for child in children if child not in chains]:
        messages.add(f"Not read, from {folder}: {listing(skipped)}.")
    return chains


def format_of(locations: Sequence[Location], format: str | None) -> str:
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


def files_of_run(
    paths: Paths, format: str | None, storage_options: Mapping[str, Any] | None
) -> tuple[list[Location], str, Messages]:
    """Every file or store that holds draws of the run, and their format."""
    locations, messages = locate(paths, storage_options)
    if (format := format_of(locations, format)) == "coda":
        locations = sorted(coda.chain_files(locations), key=_natural)
    return locations, format, messages


def _opened(location: Location, groups: Groups, name: str) -> Source:
    with reading(location):
        return groups[name]()


def open_groups(
    paths: Paths,
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Groups:
    """Each group that all the files have, as a function that opens it."""
    locations, format, messages = files_of_run(paths, format, storage_options)
    files = []
    if format == "parquet" and locations[1:] and (table := parquet.read_parts(locations)):
        locations, files = locations[:1], [table]
    for location in locations[len(files) :]:
        with reading(location):
            files.append(FORMATS[format](location, dims))

    def joined(group: str) -> Source:
        sources = []
        for location, groups in zip(locations, files, strict=True):
            sources.append(_opened(location, groups, group))
            if (name := STATISTICS_OF.get(group, "")) in groups:
                sources[-1] = with_group(sources[-1], partial(_opened, location, groups, name))
        source = stack_sources(sources, [str(location) for location in locations])
        if format in TABLES and source.variables:
            check_rows_are_draws(dims, len(source.room), locations[0])
        return replace(
            source, format=format, messages=Messages(messages.entries + source.messages.entries)
        )

    shared = [group for group in files[0] if all(group in groups for groups in files)]
    opened: dict[str, Callable[[], Source]] = {
        group: cache(partial(joined, group)) for group in shared
    }
    return opened


def open_source(
    paths: Paths,
    group: str = "posterior",
    format: str | None = None,
    dims: Dims = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Source:
    groups = open_groups(paths, format, dims, storage_options)
    if group.strip("/") not in groups:
        first = paths if isinstance(paths, str | os.PathLike) else paths[0]
        raise InputError(
            f"{first} has no group {group!r}. It has: {listing(groups, 20) or 'none'}."
        )
    return groups[group.strip("/")]()


def as_dataset(source: Source) -> xr.Dataset:
    """Dask arrays in whole stored chunks, which an analysis can see through to the source."""
    variables: dict[str, Any] = {}
    coords: dict[Any, Any] = {}
    for variable in filter(None, [*source.variables, source.log_weights]):
        view, shape = VariableView(variable, source.lengths, source.sampler), variable.shape
        chunks = (
            chunking.normalize_chunks(
                "auto", view.shape, setting("block-size"), view.dtype, view.chunks
            )
            if all(view.shape)
            else -1
        )
        array = da.from_array(
            view, chunks, name=False, fancy=False, meta=np.empty((0,) * view.ndim, view.dtype)
        )
        (coords if variable is source.log_weights else variables)[shape.name] = (
            ("chain", "draw", *shape.sizes),
            array,
        )
        coords |= shape.coords
    if not variables:
        raise InputError(" ".join(["Found no variable with draws.", *source.messages.texts]))
    for dim, ticks, size in zip(
        ("chain", "draw"), (source.chains, source.draws), source.sizes, strict=True
    ):
        coords[dim] = np.arange(size) if ticks is None else ticks
    attrs = {"format": source.format, "messages": "\n".join(source.messages.texts)}
    return xr.Dataset(variables, coords, attrs | attributes_of(source))
