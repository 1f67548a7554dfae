"""The picture that shows each kind of problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.diagnostics.problems import HEAVY_TAILS, KINDS, STUCK, SWAPPED_AXES, TOO_SHORT
from mcmcse_dask.diagnostics.verdict import Verdict
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.figures import overview
from mcmcse_dask.figures.canvas import PANEL, Axes, new_figure
from mcmcse_dask.figures.chains import density, pair, rank, trace
from mcmcse_dask.figures.marginal import autocorr, running
from mcmcse_dask.figures.profiles import Marks, Profile, profiles
from mcmcse_dask.kernels.compiled import Bools, Ints
from mcmcse_dask.reductions.sampler import SamplerSummary

Panel = Callable[[Axes], Any]
_DIVERGENCES, _ENERGY = "divergences", "energy"
_ENERGY_COLUMN = 1  # of `SamplerRows`
_PAIRED = 3
# What to look for, and the panels of the parameter that the problem's message describes.
_SHOWN: dict[str, tuple[str, Sequence[Callable[[Profile, Axes], Any]]]] = {
    SWAPPED_AXES: ("Real chains would be few and long.", (trace,)),
    _DIVERGENCES: (
        "Where divergent draws crowd together, the sampler cannot get through.",
        (trace,),
    ),
    STUCK: ("A flat stretch is a chain that does not move.", (trace, density, rank)),
    "chains-disagree": (
        "Chains that agree lie on top of each other, and have flat ranks.",
        (trace, density, rank),
    ),
    "burn-in": (
        "The shaded start is unlike the rest, and pulls the mean.",
        (trace, running),
    ),
    "drift": ("A run that has settled keeps its level and its width.", (trace, running)),
    "dependent-chains": ("Independent chains would not rise and fall together.", (trace,)),
    _ENERGY: ("The energy should forget its level within a few steps.", (trace, autocorr)),
    "weights": ("A curve that starts high means that a few draws decide the estimates.", ()),
    TOO_SHORT: (
        "A run that is long enough crosses its range many times, and its mean levels off.",
        (trace, autocorr, running),
    ),
    HEAVY_TAILS: ("Rare spikes dwarf the rest, and make the mean jump.", (trace, running)),
    "tree-depth": ("Each of these steps took the most time that was allowed.", ()),
}


@dataclass(frozen=True, eq=False)
class Picture:
    title: str
    caption: str
    panels: list[Panel]


@dataclass(frozen=True, eq=False)
class Judged:
    """A verdict with its table, and unless they were not kept, the draws behind them."""

    verdict: Verdict
    table: pd.DataFrame
    draws: Draws | None = None
    sampler: SamplerSummary | None = None

    @cached_property
    def named(self) -> dict[str, Bools]:
        """The parameters that each problem names."""
        every, places = np.arange(len(self.table)), self.verdict.places
        return {p.kind: np.isin(every, places[p.kind]) for p in self.verdict.problems}

    @cached_property
    def worst_first(self) -> Ints:
        """Those that the worst problem names, then the next; and among equals, by their ESS."""
        unnamed = [~which for which in self.named.values()]
        return np.lexsort([self.table["ess_mean"].to_numpy(), *unnamed[::-1]])

    @property
    def overview(self) -> Panel:
        named = np.any([np.zeros(len(self.table), bool), *self.named.values()], axis=0)
        return partial(overview.parameters, self.table, np.asarray(named))

    def subjects(self, kind: str) -> list[int]:
        """The parameter that a problem describes, and any to pair it with."""
        own = self.verdict.places[kind][:_PAIRED].tolist()
        if kind != _DIVERGENCES:
            return own[:1]
        return list(dict.fromkeys(own + self.worst_first[:_PAIRED].tolist()))[:_PAIRED]


def _places(draws: Draws, chains: Sequence[Any]) -> list[int]:
    return np.flatnonzero(pd.Index(draws.chain_names).isin(chains)).tolist()


def _marks(run: Judged, draws: Draws) -> Marks:
    verdict = run.verdict
    named = [c for p in verdict.problems if len(p.chains) < draws.chains for c in p.chains]
    burn = verdict.burn + draws.burnt * (not draws.burn_found)
    return Marks(run.sampler or SamplerSummary(), _places(draws, named), burn)


def _energy(run: Judged, draws: Draws) -> Analysis[list[Profile]]:
    view = draws.sampler_view
    if view is None or _ENERGY not in run.named:
        return []
    found = yield from profiles(replace(view, burnt=draws.burnt), [_ENERGY_COLUMN], Marks())
    return [replace(found[_ENERGY_COLUMN], label="energy")]


def _picture(kind: str, shown: list[Profile], run: Judged, draws: Draws) -> Picture:
    caption, own = _SHOWN[kind]
    if kind == STUCK:  # The chains that move would hide it.
        halted = _places(draws, next(p.chains for p in run.verdict.problems if p.kind == kind))
        shown = [replace(p, coloured=[c for c in p.coloured if c in halted]) for p in shown]
    panels: list[Panel] = [partial(pair, other, shown[0]) for other in shown[1:]]
    panels += [partial(panel, profile) for profile in shown[:1] for panel in own]
    if kind == "burn-in" and shown[0].start:
        panels.insert(0, partial(trace, shown[0], close_up=True))
    if kind == "weights":
        panels = [partial(overview.weights, draws)]
    if kind == "tree-depth" and run.sampler:
        panels = [partial(overview.saturation, draws, run.sampler)]
    return Picture(KINDS[kind].headline, caption, panels)


def evidence(
    run: Judged, also: Sequence[int] = ()
) -> Analysis[tuple[dict[str, Picture], dict[int, Profile]]]:
    """A picture for each problem; and the profiles behind those, and of any `also` wanted."""
    if (draws := run.draws) is None:
        return {}, {}
    subjects = {kind: run.subjects(kind) for kind in run.named}
    places = [*also, *(place for own in subjects.values() for place in own)]
    found, energy = yield from together(
        profiles(draws, places, _marks(run, draws)) if places else known({}), _energy(run, draws)
    )
    shown = {kind: [found[place] for place in own] for kind, own in subjects.items()}
    return {
        kind: _picture(kind, energy if kind == _ENERGY else own, run, draws)
        for kind, own in shown.items()
    }, found


def draw(run: Judged, pictures: Sequence[Picture]) -> Any:
    """One figure, with a row for each picture; or if there is none, with the overview."""
    lack = "A Monitor keeps no draws. For traces, call diagnose on them."
    caption = lack if run.draws is None and run.named else ""
    rows = pictures or [Picture(run.verdict.headline, caption, [run.overview])]
    columns = max(*(len(row.panels) for row in rows), 2.5)
    figure = new_figure((PANEL[0] * columns, (PANEL[1] + 0.6) * len(rows)))
    for row, part in zip(rows, figure.subfigures(len(rows), squeeze=False).flat, strict=True):
        part.suptitle(f"{row.title}\n{row.caption}".strip(), x=0.005, ha="left", size="medium")
        for panel, ax in zip(
            row.panels, part.subplots(1, len(row.panels), squeeze=False).flat, strict=True
        ):
            panel(ax)
    return figure
