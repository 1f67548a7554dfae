"""The attributes by which a Dataset or a store says what its arrays alone cannot."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mcmcse_dask.run.roles import MAX_DEPTH, max_depth_in
from mcmcse_dask.run.run import Run

_ENSEMBLE = "mcmcse_ensemble"
# On draws that were opened together with the sampler's statistics, which a Dataset cannot hold.
_HAD_STATISTICS = "mcmcse_had_statistics"
# ArviZ names the sampler here, and keeps its statistics in another group.
_SAMPLER = "inference_library"
_LEFT_BEHIND = (
    "The sampler's statistics are not checked, since these draws came without them. Pass the whole "
    "tree, as open_run gives it for files."
)


def marks_of(run: Run) -> dict[str, Any]:
    """The attributes that `with_marks` reads back."""
    marks: dict[str, Any] = {}
    if run.max_depth is not None:
        marks[MAX_DEPTH] = run.max_depth
    if run.ensemble:
        marks[_ENSEMBLE] = 1
    return marks


def marks_without_statistics(run: Run) -> dict[str, Any]:
    """The same for a Dataset or an array that holds the run's parameters alone."""
    had_some = run.statistics.hamiltonian or run.statistics.lost
    return marks_of(run) | ({_HAD_STATISTICS: 1} if had_some else {})


def _is_ensemble(attrs: Mapping[Any, Any]) -> bool:
    # An earlier release wrote `ensemble`, always beside other attributes of its own.
    released = "variable_order" in attrs or {"format", "messages"} <= attrs.keys()
    return _ENSEMBLE in attrs or (released and str(attrs.get("ensemble")) == "1")


def with_marks(run: Run, attrs: Mapping[Any, Any], of_arrays: Iterable[Mapping[Any, Any]]) -> Run:
    """The run, with what the attributes of its group, and those `of_arrays`, say."""
    every = [attrs, *of_arrays]
    statistics = run.statistics
    if not statistics.hamiltonian and any(_HAD_STATISTICS in each for each in every):
        statistics = replace(statistics, lost=_LEFT_BEHIND)
    return replace(
        run,
        ensemble=any(map(_is_ensemble, every)),
        max_depth=max_depth_in(attrs),
        statistics=statistics,
    )


def without_its_tree(run: Run, attrs: Mapping[Any, Any]) -> Run:
    """A run that came as a bare Dataset or DataArray, apart from any group of statistics."""
    if run.statistics.hamiltonian:
        return run
    lost = run.statistics.lost or (_LEFT_BEHIND if _SAMPLER in attrs else None)
    return replace(run, statistics=replace(run.statistics, detached=True, lost=lost))
