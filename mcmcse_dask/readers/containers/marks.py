"""The attributes by which a Dataset or a store says what its arrays alone cannot."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mcmcse_dask.run.roles import MAX_DEPTH, max_depth_in
from mcmcse_dask.run.run import Run

_ENSEMBLE, _NESTED, _TEMPERATURE = "mcmcse_ensemble", "mcmcse_nested", "mcmcse_temperature"
_ORDER_STATED = "mcmcse_order_stated"
# On draws that were opened together with the sampler's statistics, which a Dataset cannot hold.
_HAD_STATISTICS = "mcmcse_had_statistics"
# ArviZ names the sampler here, and keeps its statistics in another group.
_SAMPLER = "inference_library"
_LEFT_BEHIND = (
    "The sampler's statistics are not checked, since these draws came without them. Pass the whole "
    "tree, as open_run gives it for files."
)


def marks_of(run: Run) -> dict[str, Any]:
    """Attributes that record a run's maximum tree depth, and how it was sampled.

    `with_marks` reads them back.
    """
    marks: dict[str, Any] = {}
    if run.max_depth is not None:
        marks[MAX_DEPTH] = run.max_depth
    if run.ensemble:
        marks[_ENSEMBLE] = 1
    if run.nested:
        marks[_NESTED] = 1
    if run.temperature != 1:
        marks[_TEMPERATURE] = run.temperature
    if run.order_stated:
        marks[_ORDER_STATED] = 1
    return marks


def marks_without_statistics(run: Run) -> dict[str, Any]:
    """The attributes of `marks_of`, and one that says if sampler statistics were left behind.

    They are for a Dataset or an array that holds the run's parameters alone.
    """
    had_statistics = run.statistics.hamiltonian or run.statistics.lost
    return marks_of(run) | ({_HAD_STATISTICS: 1} if had_statistics else {})


def _is_ensemble(attrs: Mapping[Any, Any]) -> bool:
    """Whether these attributes mark the chains as the walkers of an ensemble."""
    # A plain `ensemble` could be anyone's, so it counts only beside this package's attributes.
    written_here = "variable_order" in attrs or {"format", "messages"} <= attrs.keys()
    return _ENSEMBLE in attrs or (written_here and str(attrs.get("ensemble")) == "1")


def with_marks(run: Run, attrs: Mapping[Any, Any], of_arrays: Iterable[Mapping[Any, Any]]) -> Run:
    """The run, updated from its group's `attrs` and from the attributes `of_arrays` in it.

    They give the maximum tree depth, and say how the draws were sampled, and whether the
    sampler's statistics were left behind.
    """
    all_attrs = [attrs, *of_arrays]
    statistics = run.statistics
    if not statistics.hamiltonian and any(_HAD_STATISTICS in each for each in all_attrs):
        statistics = replace(statistics, lost=_LEFT_BEHIND)
    return replace(
        run,
        ensemble=any(map(_is_ensemble, all_attrs)),
        nested=any(_NESTED in each for each in all_attrs),
        temperature=max(float(each.get(_TEMPERATURE, 0)) for each in all_attrs) or 1.0,
        order_stated=any(_ORDER_STATED in each for each in all_attrs),
        max_depth=max_depth_in(attrs),
        statistics=statistics,
    )


def without_its_tree(run: Run, attrs: Mapping[Any, Any]) -> Run:
    """The run, marked as detached from any sample_stats group, unless it has HMC's statistics.

    This is for a bare Dataset or DataArray. If its `attrs` name a sampler, the run also gets a note
    that the statistics were left behind.
    """
    if run.statistics.hamiltonian:
        return run
    lost = run.statistics.lost or (_LEFT_BEHIND if _SAMPLER in attrs else None)
    return replace(run, statistics=replace(run.statistics, detached=True, lost=lost))
