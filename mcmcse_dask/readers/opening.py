"""From the files of a run to its groups: read each file, and join their chains or their draws."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

from mcmcse_dask.base.errors import InputError, InputWarning, NoSuchGroupError, listing, reading
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.containers.named_arrays import numeric_among
from mcmcse_dask.readers.containers.stated import as_stated, with_known_roles
from mcmcse_dask.readers.finding import Paths, RunFiles, files_of_run
from mcmcse_dask.readers.formats import arrow
from mcmcse_dask.readers.formats.detection import ARRAYS_OF, FILE_FORMATS, TABLE_FORMATS, TABLES
from mcmcse_dask.run.alignment import aligned, with_group
from mcmcse_dask.run.axes import check_rows_are_draws
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.roles import POSTERIOR, STATISTICS_OF
from mcmcse_dask.run.run import Groups, Run
from mcmcse_dask.run.single_draws import are_single_draws
from mcmcse_dask.run.stacking import join_pieces, stack_runs
from mcmcse_dask.run.tables.agreeing import as_in_the_longest
from mcmcse_dask.storage.location import Location

_MANY_FILES = 100  # from which files of one row, or of one column, may each be a draw


def _open_group(where: object, groups: Groups, name: str) -> Run:
    """Open the group `name` of one file, so that any error names that file."""
    with reading(where):
        return groups[name]()


def with_its_statistics(where: object, groups: Groups, name: str) -> Run:
    """A group of one file, with the sampler's statistics if the file has them for that group."""
    run = _open_group(where, groups, name)
    statistics = STATISTICS_OF.get(name, "")
    if statistics not in groups or run.from_table:  # A table has joined its own.
        return run
    return with_group(run, partial(_open_group, where, groups, statistics))


def _aligned_with_posterior(run: Run, location: Location, groups: Groups) -> Run:
    """A group in the order of its file's posterior, before stacking drops the labels of both."""
    if run.variables and POSTERIOR in groups and not run.from_table:
        with suppress(InputError):
            posterior = _open_group(location, groups, POSTERIOR)
            return aligned(run, posterior) if posterior.variables else run
    return run


def _with_single_draws(files: RunFiles, how: ReadOptions) -> ReadOptions:
    """The options, knowing whether each of several pieces is a single draw."""
    if how.join != "draws" or files.format not in ARRAYS_OF or len(files.locations) == 1:
        return how
    shapes = []
    for location in (files.locations[0], files.locations[-1]):
        with reading(location):
            arrays = numeric_among(ARRAYS_OF[files.format](location))
        shapes.append([array.shape for array in arrays.values()])
    return replace(
        how, single_draws=are_single_draws(shapes, len(files.locations), how, files.messages)
    )


def _groups_by_file(files: RunFiles, how: ReadOptions) -> dict[Location, Groups]:
    """The groups of each file. Files that make one table count as the first of them."""
    locations, format = files.locations, files.format
    if format in TABLE_FORMATS and how.join == "draws":
        with reading(locations[0]):
            return {locations[0]: TABLE_FORMATS[format](locations, how)}
    if format == "parquet" and len(locations) > 1:
        table = arrow.read_parts(locations, files.given, how)
        if table:
            return {locations[0]: table}
    by_file = {}
    for location in locations:
        with reading(location):
            if format in TABLE_FORMATS:
                by_file[location] = TABLE_FORMATS[format]([location], how)
            else:
                by_file[location] = FILE_FORMATS[format](location, how)
    if format in TABLE_FORMATS:
        posteriors = [groups[POSTERIOR]() for groups in by_file.values()]
        # The weights of one run must all be of one kind.
        if any(run.row_ends for run in posteriors) and any(run.log_weights for run in posteriors):
            return _groups_by_file(files, replace(how, repeats=False))
        if agreed := as_in_the_longest(posteriors, how):
            return _groups_by_file(files, agreed)
    return by_file


def _warn_if_pieces(runs: Sequence[Run], messages: Messages) -> None:
    """Warn of files that were taken for chains, but look like the pieces or the draws of one."""
    if len(runs) < 2 or not runs[0].variables:
        return
    spans = [run.counted for run in runs if run.counted]
    advice = 'If they are pieces of one chain, pass join="draws".'
    follow_on = all(last <= first for (_, last), (first, _) in pairwise(spans))
    chains, draws = runs[0].sizes
    could_be_one_draw = chains == 1 and draws < len(runs) and 1 in (draws, runs[0].width)
    if len(spans) == len(runs) and follow_on and spans[0][0] < spans[-1][0]:
        doubt = "The files are read as separate chains, but their draws are numbered on."
        messages.add(f"{doubt} {advice}", InputWarning)
    elif len(runs) >= _MANY_FILES and could_be_one_draw:
        messages.add(f"Each of the {len(runs):,} files is read as a chain. {advice}", InputWarning)


def groups_of(files: RunFiles, how: ReadOptions) -> Groups:
    """Each group that all the files have, as a function that opens it, with the files joined."""
    locations = files.locations
    how = _with_single_draws(files, how)
    by_file = _groups_by_file(files, how)
    names = list(map(str, by_file))

    def stated(run: Run, name: str, where: object) -> Run:
        if run.from_table:
            return run
        return as_stated(run, how if name == POSTERIOR else with_known_roles(run, how, name), where)

    @cache
    def joined(name: str) -> Run:
        runs, messages = [], files.messages.copy()
        for location, groups in by_file.items():
            run = with_its_statistics(location, groups, name)
            if len(by_file) > 1 and name != POSTERIOR:
                run = _aligned_with_posterior(run, location, groups)
            runs.append(run)
        if how.join == "draws":
            run = stated(join_pieces(runs, names), name, locations[0])
        else:
            if name == POSTERIOR:
                _warn_if_pieces(runs, messages)
            runs = [stated(run, name, where) for run, where in zip(runs, names, strict=True)]
            run = stack_runs(runs, names, files.given)
        if files.format in TABLES and run.variables and how.join == "chains":
            check_rows_are_draws(how.dims, len(run.max_lengths), locations[0])
        return replace(run, format=files.format, messages=Messages.joined([messages, run.messages]))

    first = by_file[locations[0]]
    shared = [name for name in first if all(name in groups for groups in by_file.values())]
    groups = {name: partial(joined, name) for name in shared}
    if how.roles and POSTERIOR in groups and STATISTICS_OF[POSTERIOR] not in groups:
        posterior = joined(POSTERIOR)
        if statistics := list(posterior.statistics.by_role.values()):
            groups[STATISTICS_OF[POSTERIOR]] = partial(
                replace, posterior, variables=statistics, log_weights=None
            )
    return groups


def group_in(groups: Groups, name: str, where: object) -> Callable[[], Run]:
    """The function that opens the group `name`; or an error that lists the groups there are."""
    if name.strip("/") not in groups:
        known = f"{listing(groups, 20)}. Choose one with group=" if groups else "none"
        raise NoSuchGroupError(f"{where} has no group {name!r}. It has: {known}.")
    return groups[name.strip("/")]


def group_opener(
    paths: Paths,
    format: str | None,
    how: ReadOptions,
    storage_options: Mapping[str, Any] | None = None,
) -> Callable[[str], Run]:
    """A function that opens any group of these files by name. Text is parsed now, and only once."""
    files = files_of_run(paths, format, storage_options, how.join)
    groups = groups_of(files, how)
    return lambda name: group_in(groups, name, files.locations[0])()


def open_files(
    paths: Paths,
    group: str,
    format: str | None,
    how: ReadOptions,
    storage_options: Mapping[str, Any] | None = None,
) -> Run:
    """One group of some files, as a run. The arguments are those of `open_draws`."""
    return group_opener(paths, format, how, storage_options)(group)
