"""From paths, globs, folders and zip files to the files of a run, and their format."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcmcse_dask.base.errors import InputError, InputWarning, listing, reading, unknown
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.formats import coda, nested
from mcmcse_dask.readers.formats.detection import FORMATS, ZIP, detect, is_zip_of_files
from mcmcse_dask.storage.compression import SUFFIX, plain_name
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.zip_members import ZipMember

Paths = PathLike | Sequence[PathLike]
# What samplers leave beside their chains.
_NOT_CHAINS = re.compile(
    r"^\.|^_(success|(common_)?metadata)|^readme|stansummary"
    r"|-stdout\.txt$|_stdout_\d+\.txt$|\.(minimum|bestfit)\.txt$|\.post\."
    r"|^zarr\.json|\.(partial|tmp)$"  # a store in the making
    r"|\.(ya?ml|md|xml|ini|png|pdf|html|stan|hpp|r|py"
    r"|trees?|tre|t|ops|state|mcmc|ckp~?|nex|parts|trprobs|[lptv]stat"  # BEAST and MrBayes
    r"|paramnames|ranges|covmat|corr|checkpoint|progress|converge|(marge|like)stats|minimum|bestfit"
    r"|inputparams|locked|py_mcsamples|dill_pickle)$",  # GetDist and Cobaya
    re.IGNORECASE,
)
# In a folder, these formats count only if none of an earlier rank is there. Beside a sampler's own
# files a plain table is most likely a summary, and the others its data or its settings.
_RANKS = {"table": 1, "hdf5": 2, "npz": 2, "feather": 2, "r": 3, "json": 4, ZIP: 5}
_BY_SUFFIX = re.compile(rf"\.(json{SUFFIX}|json\.zip)$", re.IGNORECASE)
# What follows the root by which a run of GetDist, Cobaya, MultiNest or MrBayes is named.
_AFTER_ROOT = re.compile(rf"(_+\d+|\.\d+)?\.txt{SUFFIX}|(\.run\d+)?\.p")
_DEEPEST = 4  # partitions
_ROW_SUFFIXES = (".csv", ".tsv")
_NUMBER = re.compile(r"(\d+)")


def _natural_key(location: Location) -> list[Any]:
    """A key that sorts names by the numbers in them, so that chain2 comes before chain10."""
    return [int(part) if i % 2 else part for i, part in enumerate(_NUMBER.split(str(location)))]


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
        if growing:
            given = given.uncached
        with reading(given):
            matches = [given] if given.exists() else (given.glob() or _files_with_root(given))
            if not matches:
                raise InputError(f"{given}: no such file or store.")
            for match in sorted(matches, key=_natural_key):
                if match.is_folder() and not match.is_zarr():
                    locations += _chains_among(list(_contents(match)), match, messages, growing)
                else:
                    locations.append(match)
    if not locations:
        raise InputError("No paths were given.")
    return list({location.identity: location for location in locations}.values()), messages


def _files_with_root(root: Location) -> list[Location]:
    """The local chain files that a root such as ``run`` stands for: run_1.txt, run.run1.p, ..."""
    files = root.parent.children() if root.local and root.parent.is_folder() else []
    chains = [
        file
        for file in files
        if file.name.startswith(root.name) and _AFTER_ROOT.fullmatch(file.name, len(root.name))
    ]
    return chains or [file for file in files if nested.is_of_root(file, root.name)][:1]


def _contents(folder: Location, depth: int = 0) -> Iterator[Location]:
    """Yield what is in a folder, looking into partitions such as ``chain=0`` too."""
    for child in folder.children():
        if "=" in child.name and depth < _DEEPEST and child.is_folder() and not child.is_zarr():
            yield from _contents(child, depth + 1)
        else:
            yield child


def _formats_of(
    files: Sequence[Location],
) -> tuple[dict[Location, str], dict[Location, InputError]]:
    """The format of each file that has one, and the error of each that cannot be read."""
    formats, errors = {}, {}
    for file in files:
        try:
            formats[file] = "json" if _BY_SUFFIX.search(file.name) else detect(file)
        except InputError as error:
            errors[file] = error
    return formats, errors


def _chains_among(
    contents: Sequence[Location], folder: Location, messages: Messages, growing: bool = False
) -> list[Location]:
    """The files and stores that hold chains, among the `contents` of a folder or a zip file.

    A message names the files that are not read. In a `growing` folder, a .csv or .tsv file that
    cannot be read yet counts as a chain too.
    """
    children = [child for child in contents if not _NOT_CHAINS.search(plain_name(child))]
    files = [child for child in children if not child.is_folder() or child.is_zarr()]
    formats, errors = _formats_of(nested.without_lesser_files(files))
    if growing:  # Settings may well be written before the first chain.
        formats = {file: format for file, format in formats.items() if _RANKS.get(format, 0) < 2}
    best = min((_RANKS.get(format, 0) for format in formats.values()), default=0)
    chains = {file for file, format in formats.items() if _RANKS.get(format, 0) == best}
    if growing:
        chains |= {file for file in errors if file.name.endswith(_ROW_SUFFIXES)}
    if (weighted := nested.ultranest_points(folder)) and not growing:
        return [weighted]
    if not chains:
        why = f" {next(iter(errors.values()))}" if errors else ""
        raise InputError(f"{folder} is neither a zarr store nor a folder with chains in it.{why}")
    messages.extend(Messages.joined(Messages([(str(e), InputWarning)]) for e in errors.values()))
    settings = {file for file, format in formats.items() if format == "json"}
    if skipped := [
        child.name for child in children if child not in chains and child not in settings
    ]:
        messages.add(f"Not read, from {folder}: {listing(skipped)}.")
    return sorted(chains, key=_natural_key)


def _unzipped(locations: Sequence[Location], messages: Messages) -> list[Location]:
    """The locations, with the chains in each zip file of chains in the place of that file."""
    files = []
    for location in locations:
        if not is_zip_of_files(location):
            files.append(location)
            continue
        with reading(location):
            members = ZipMember.files_in(location)
            files += members if len(members) == 1 else _chains_among(members, location, messages)
    return files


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
            f"{listing([f'{at} is {kind}' for kind, at in kinds.items()])}. Pass those of one."
        )
    return str(next(iter(kinds)))


@dataclass(frozen=True)
class RunFiles:
    """The files or stores of a run, in the order of its chains or pieces, with their format.

    `given` is the place that each had among the paths that the user passed.
    """

    locations: list[Location]
    given: list[int]
    format: str
    messages: Messages


def files_of_run(
    paths: Paths,
    format: str | None,
    storage_options: Mapping[str, Any] | None,
    join: str = "chains",
) -> RunFiles:
    """Find every file or store that holds draws of the run, and tell their format.

    They are put in natural order; but pieces whose names differ by more than numbers, as given.
    """
    locations, messages = _locate_in_given_order(paths, storage_options)
    locations = _unzipped(locations, messages)
    in_order = sorted(locations, key=_natural_key)
    # Of pieces that may be thousands, a fault in any other shows as it is read.
    format = format_of(in_order if join == "chains" else [in_order[0], in_order[-1]], format)
    if format == "coda":
        chains = coda.chain_files(locations)
        locations = chains if len(chains) <= len(locations) else sorted(chains, key=_natural_key)
    given = sorted(range(len(locations)), key=lambda place: _natural_key(locations[place]))
    if join == "draws" and given != sorted(given):
        differ_in_words = len({_NUMBER.sub("0", str(location)) for location in locations}) > 1
        if differ_in_words:
            given = list(range(len(locations)))
        else:
            messages.add_reading("the pieces in the order of the numbers in their names")
    return RunFiles([locations[place] for place in given], given, format, messages)
