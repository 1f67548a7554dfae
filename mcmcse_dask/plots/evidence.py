"""The picture of each problem of a verdict, from the panels that its check names."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Bools, Ints
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.checks.table import KINDS
from mcmcse_dask.engine.running import compute
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.plots import overview
from mcmcse_dask.plots.canvas import PANEL, Axes, new_figure
from mcmcse_dask.plots.chains import density, pair, rank, trace
from mcmcse_dask.plots.marginal import autocorr, running
from mcmcse_dask.plots.profiles import Marks, Profile, profiles
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.sampler import ENERGY

# A function that draws on the axes that it is given.
Panel = Callable[[Axes], Any]
_PAIRED = 3  # parameters in a problem's scatter plots
_LONGEST_LABEL = 32  # characters that fit along an axis


@dataclass(frozen=True, eq=False)
class Picture:
    """A row of panels, with what it is of and what to look for."""

    title: str
    caption: str
    panels: list[Panel]


@dataclass(frozen=True, eq=False)
class _Subject:
    """What the panels of one problem are drawn from.

    `parameters` starts with the one that the problem's message describes, and then has any to pair
    with that. `chains` are the places of those that the problem names.
    """

    parameters: list[Profile]
    chains: list[int]
    energy: Profile | None
    draws: Draws
    sampler: SamplerSummary


# A function that gives a problem's panels of one type: none, one or several.
_Panels = Callable[[_Subject], list[Panel]]


def _of_example(draw: Callable[[Profile, Axes], Any]) -> _Panels:
    """A maker of one panel, in which `draw` shows the parameter that a problem describes."""
    return lambda subject: [partial(draw, profile) for profile in subject.parameters[:1]]


def _of_its_chains(draw: Callable[[Profile, Axes], Any]) -> _Panels:
    """A maker of one panel, in which `draw` shows the parameter that a problem describes, with a
    colour only for the chains that the problem names."""

    def panels(subject: _Subject) -> list[Panel]:
        profile = subject.parameters[0]
        coloured = [chain for chain in profile.coloured if chain in subject.chains]
        return [partial(draw, replace(profile, coloured=coloured))]

    return panels


def _start(subject: _Subject) -> list[Panel]:
    """A close-up of the trace's start, if a burn-in would else be too short to see."""
    profile = subject.parameters[0]
    return [partial(trace, profile, close_up=True)] if profile.close_up else []


def _pairs(subject: _Subject) -> list[Panel]:
    """Scatter plots of the parameter that a problem describes against each of its others."""
    first, *others = subject.parameters
    return [partial(pair, other, first) for other in others]


def _energy(subject: _Subject) -> list[Panel]:
    """Panels of the trace and the autocorrelations of the sampler's energy, if that was read."""
    return [partial(draw, subject.energy) for draw in (trace, autocorr)] if subject.energy else []


# What a check may name among its `panels`.
PANELS: dict[str, _Panels] = {
    "trace": _of_example(trace),
    "density": _of_example(density),
    "rank": _of_example(rank),
    "autocorr": _of_example(autocorr),
    "running": _of_example(running),
    "trace of its chains": _of_its_chains(trace),
    "density of its chains": _of_its_chains(density),
    "rank of its chains": _of_its_chains(rank),
    "start": _start,
    "pairs": _pairs,
    "energy": _energy,
    "weights": lambda subject: [partial(overview.weights, subject.draws)],
    "saturation": lambda subject: [partial(overview.saturation, subject.draws, subject.sampler)],
}


def named_by_problems(verdict: Diagnosis) -> dict[str, Bools]:
    """By kind of problem, which rows of the verdict's table it names."""
    rows = np.arange(len(verdict.table))
    return {kind: np.isin(rows, places) for kind, places in verdict.places.items()}


def worst_rows(verdict: Diagnosis) -> Ints:
    """The indices of the rows of the verdict's table, worst parameter first.

    Those that the worst problem names come first, then those that the next names, and so on. Ties
    go to the smaller ESS.
    """
    not_named = [~named for named in named_by_problems(verdict).values()]
    # lexsort sorts by its last key first.
    return np.lexsort([verdict.table["ess_mean"].to_numpy(), *not_named[::-1]])


def overview_of(verdict: Diagnosis) -> Panel:
    """The panel of every parameter's ESS against its R-hat."""
    named = np.zeros(len(verdict.table), bool)
    for places in verdict.places.values():
        named[places] = True
    return partial(overview.ess_against_rhat, verdict.table, named)


def _parameters_shown(problem: Problem, verdict: Diagnosis) -> list[int]:
    """The place of the parameter that a problem describes, and of any to pair with it."""
    if problem.direction is not None:
        return []
    if "pairs" not in KINDS[problem.kind].panels:
        return list(problem.places[:1])
    worst = worst_rows(verdict)[:_PAIRED].tolist()
    return list(dict.fromkeys([*problem.places[:_PAIRED], *worst]))[:_PAIRED]


def _chain_places(draws: Draws, labels: Sequence[Any]) -> list[int]:
    """The places of the chains whose names are among `labels`."""
    return np.flatnonzero(pd.Index(draws.chain_names).isin(labels)).tolist()


def _marks(verdict: Diagnosis, draws: Draws) -> Marks:
    """What the plots point out: divergences, the chains that are singled out, and the burn-in."""
    singled_out = [
        chain
        for problem in verdict.problems
        if len(problem.chains) < draws.chains
        for chain in problem.chains
    ]
    burn_ends = verdict.burn if draws.burn_found else draws.burnt + verdict.burn
    period = max((problem.period for problem in verdict.problems), default=0)
    return Marks(verdict._sampler, _chain_places(draws, singled_out), burn_ends, period)


def _energy_profile(verdict: Diagnosis, draws: Draws) -> Analysis[Profile | None]:
    """The sampler's energy, as a parameter would be profiled, if some problem shows it."""
    steps = draws.sampler_view
    if steps is None or not any("energy" in KINDS[p.kind].panels for p in verdict.problems):
        return None
    by_place = yield from profiles(replace(steps, burnt=draws.burnt), [ENERGY], Marks())
    return replace(by_place[ENERGY], label="energy")


def _own_series(problem: Problem, draws: Draws) -> Draws | None:
    """The log density or the combination in which a problem lies; None if it is in parameters."""
    if problem.of_log_density:
        return draws.log_density_view
    if problem.direction is None:
        return None
    places = np.flatnonzero(problem.direction)
    weights = problem.direction.to_numpy()[places]
    name = str(problem.direction.name)
    if len(name) > _LONGEST_LABEL:
        name = "the combination"
    return draws.take(places.tolist()).combined(weights, name)


def _own_profile(problem: Problem, draws: Draws, marks: Marks) -> Analysis[Profile | None]:
    """The profile of a problem's `_own_series`, if it has one."""
    series = _own_series(problem, draws)
    if series is None:
        return None
    return (yield from profiles(series, [0], marks))[0]


def pictures_of(
    verdict: Diagnosis, also: Sequence[int] = ()
) -> Analysis[tuple[dict[str, Picture], dict[int, Profile]]]:
    """Read what is needed to picture a verdict's problems, and return pictures and profiles.

    The pictures are keyed by kind of problem. The profiles, keyed by place, are of the parameters
    in the pictures and of those at the places `also`. Both are empty if the verdict kept no draws.
    """
    draws = verdict._source
    if draws is None:
        return {}, {}
    shown = [_parameters_shown(problem, verdict) for problem in verdict.problems]
    places = [*also, *(place for of_problem in shown for place in of_problem)]
    marks = _marks(verdict, draws)
    by_place, energy, *own_profiles = yield from together(
        profiles(draws, places, marks) if places else known({}),
        _energy_profile(verdict, draws),
        *(_own_profile(problem, draws, marks) for problem in verdict.problems),
    )
    pictures = {}
    for problem, of_problem, own in zip(verdict.problems, shown, own_profiles, strict=True):
        check = KINDS[problem.kind]
        parameters = [own] if own else [by_place[place] for place in of_problem]
        chains = _chain_places(draws, problem.chains)
        subject = _Subject(parameters, chains, energy, draws, verdict._sampler)
        panels = [panel for name in check.panels for panel in PANELS[name](subject)]
        if panels:
            pictures[problem.kind] = Picture(check.headline, check.caption, panels)
    return pictures, by_place


def figure_of(verdict: Diagnosis) -> Any:
    """A figure with a row of panels for each of a verdict's problems; or if none can be drawn,
    with the plot of every parameter's ESS against its R-hat."""
    with np.errstate(all="ignore"):
        pictures, _ = compute(pictures_of(verdict))
    rows = list(pictures.values())
    if not rows:
        caption = ""
        if verdict._source is None and verdict.problems:
            caption = "A Monitor keeps no draws. For traces, call diagnose on them."
        rows = [Picture(verdict.headline, caption, [overview_of(verdict)])]
    columns = max(*(len(row.panels) for row in rows), 2.5)
    figure = new_figure((PANEL[0] * columns, (PANEL[1] + 0.6) * len(rows)))
    for row, part in zip(rows, figure.subfigures(len(rows), squeeze=False).flat, strict=True):
        part.suptitle(f"{row.title}\n{row.caption}".strip(), x=0.005, ha="left", size="medium")
        axes = part.subplots(1, len(row.panels), squeeze=False).flat
        for panel, ax in zip(row.panels, axes, strict=True):
            panel(ax)
    return figure
