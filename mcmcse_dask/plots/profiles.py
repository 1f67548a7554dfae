"""What the plots show of a few parameters: small arrays, from two reads of those alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.mixing import autocorrelations
from mcmcse_dask.engine.statistic import Analysis, ask, known, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.plots.canvas import CHAINS, unit_of
from mcmcse_dask.plots.curves import errors_by_size, estimated, history
from mcmcse_dask.reductions.buckets import Buckets, Rows
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import Layout

Parameters = int | str | Sequence[int | str]
MOST_PLOTTED, MOST_PAIRED = 64, 10
_SAMPLE = 20_000  # draws behind a density
_COLUMNS, _MOST_BUCKETS = 400, 1 << 15  # of a trace; and in all its chains
_MOST_LAGS = 5000
_AMONG_MANY = 4  # chains that get a colour, where not all can
_CLOSE_UP = 4  # burn-ins


@dataclass(frozen=True, eq=False)
class Marks:
    """What is known of the run: its divergences, the chains that a problem names, and `burn`, the
    draw at which a burn-in ends. With a `burn`, draws that were dropped are shown too."""

    sampler: SamplerSummary = field(default_factory=SamplerSummary)
    chains: Sequence[int] = ()
    burn: int = 0


@dataclass(frozen=True, eq=False)
class Trace:
    """`Buckets` of one parameter; their `edges`, in draws; and the draws that each one holds."""

    buckets: Floats
    edges: Ints
    sizes: Ints

    def of(self, j: int, unit: float) -> Self:
        return replace(self, buckets=(self.buckets[..., j].T / [unit, unit, unit, 1]).T)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some draws of one parameter, spread over the run, with their chains and their weights."""

    values: Floats
    chains: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """One parameter, as the plots need it, in a `unit` that is 1 unless its values are extreme.

    `coloured` are the places of the chains that are told apart. `traces` are of the run, then of
    any dropped draws. `divergent` are the values at the divergences, and `diverged` the draws at
    which those came. `history` and `errors_by_size` are as in `curves`, and `batched` is the size
    that batch means would choose, with its error. If there is no error, `flaw` says why.
    """

    label: str
    unit: float
    flaw: str
    chain_names: list[str]
    coloured: list[int]
    mean: float
    se: float
    ess: float
    traces: list[Trace]
    start: Trace | None
    burn: int
    sample: Sample
    divergent: Floats
    diverged: Ints
    all_located: bool
    rho: Floats
    history: Floats
    batched: Floats
    errors_by_size: Floats


def chosen(
    layout: Layout, wanted: Parameters, messages: Messages, most: int = MOST_PLOTTED
) -> list[int]:
    places = layout.places(wanted)
    if len(places) > most:
        messages.add(
            f"Only the first {most} of the {len(places):,} parameters that were asked for are "
            "plotted. Name others to see them.",
            InputWarning,
        )
    return places[:most]


def _trace(draws: Draws, first: int, stop: int) -> Analysis[Trace]:
    """Of the draws before `stop`, of which the first is numbered `first`."""
    size = max(-(-stop // _COLUMNS), min(stop * draws.chains // _MOST_BUCKETS, stop))
    edges = np.append(np.arange(0, stop, size), stop)
    buckets = yield from ask(draws, Buckets(draws.chains, stop, size))
    sizes = np.diff(np.minimum(edges, draws.lengths[:, None]))
    return Trace(buckets, first + edges * draws.thin, sizes)


def _traces(draws: Draws, marks: Marks) -> Analysis[list[Trace | None]]:
    """The start close up, if a burn-in is too short to see; the whole; and what was dropped."""
    ranges, longest = draws.ranges, int(draws.lengths.max())
    near = _CLOSE_UP * (marks.burn - draws.burnt) // draws.thin
    gone = np.minimum(draws.burnt // draws.thin, ranges.first // ranges.step) * bool(marks.burn)
    before = replace(ranges, first=ranges.first - gone * ranges.step, lengths=gone)
    count = int(gone.max())
    return together(
        _trace(draws, draws.burnt, near) if 0 < near < longest else known(None),
        _trace(draws, draws.burnt, longest),
        _trace(replace(draws, ranges=before), draws.burnt - count * draws.thin, count)
        if count
        else known(None),
    )


def _sample(draws: Draws) -> Analysis[Sample]:
    """One draw from each stretch of the chains, end to end, so that it follows no period."""
    edges = np.linspace(0, draws.total, min(draws.total, _SAMPLE) + 1).round().astype(np.int64)
    rows, ends = np.random.default_rng(0).integers(edges[:-1], edges[1:]), draws.lengths.cumsum()
    chains = np.searchsorted(ends, rows, "right")
    places = rows - (ends - draws.lengths)[chains]
    weights = draws.weights.values[chains, places] if draws.weights else np.ones(len(places))
    return Sample((yield from ask(draws, Rows(chains, places))), chains, weights)


def _coloured(first_pass: FirstPass, named: Sequence[int]) -> list[int]:
    """Every chain; or among many, those that a problem names, and those least like the others."""
    moments, count = first_pass.moments, first_pass.draws.chains
    if count <= len(CHAINS):
        return list(range(count))
    own = np.nan_to_num([moments.chain_means, np.sqrt(moments.chain_variances)])
    oddness = np.abs(own - np.median(own, 1, keepdims=True)).sum(0).max(1)
    return sorted(np.lexsort([oddness, np.isin(range(count), named)])[-_AMONG_MANY:].tolist())


def _flaw(first_pass: FirstPass, j: int) -> str:
    if first_pass.usable[j]:
        return ""
    if not first_pass.moments.finite[j]:
        return "not finite"
    return "too few draws" if first_pass.moments.usable[j] else "constant"


def _curves(first_pass: FirstPass, lags: int) -> Analysis[list[Floats]]:
    """The autocorrelations, the history, the errors by size, and what batch means would say."""
    if not first_pass.usable.any():
        return [np.zeros((1, 1, first_pass.draws.width))] * 4
    batched, *curves = yield from together(
        estimated(first_pass, size="auto"),
        autocorrelations(first_pass, lags),
        history(first_pass),
        errors_by_size(first_pass),
    )
    return [*curves, np.array([batched.size, first_pass.standard_error(batched.tau)])]


def profiles(
    draws: Draws, places: Sequence[int], marks: Marks, max_lag: int | None = None
) -> Analysis[dict[int, Profile]]:
    """By place."""
    draws = draws.take(places := sorted(set(places)))
    stride = draws.ranges.step
    first_pass: FirstPass
    first_pass, (start, *traces), sample, divergent = yield from together(
        read_first_pass(draws, joint=True),
        _traces(draws, marks),
        _sample(draws),
        ask(draws, Rows(*marks.sampler.divergent_draws(stride))),
    )
    lags = np.minimum(first_pass.likely_lags, min(int(draws.lengths.max()) // 2, _MOST_LAGS))
    lags = lags.tolist() if max_lag is None else [max_lag] * draws.width
    own, (rho, course, by_size, batched) = yield from together(
        estimated(first_pass), _curves(first_pass, max(lags))
    )
    diverged = draws.burnt + marks.sampler.divergent_steps()[1] * draws.thin // stride
    names, se, found = list(map(str, draws.chain_names)), first_pass.standard_error(own.tau), {}
    coloured = _coloured(first_pass, marks.chains)
    for j, place in enumerate(places):
        unit = unit_of(traces[0].buckets[:2, ..., j])
        found[place] = Profile(
            label=draws.layout.labels[j],
            unit=unit,
            flaw=_flaw(first_pass, j),
            chain_names=names,
            coloured=coloured,
            mean=first_pass.mean[j] / unit,
            se=se[j] / unit,
            ess=draws.total / own.tau[j],
            traces=[trace.of(j, unit) for trace in traces if trace],
            start=start and start.of(j, unit),
            burn=marks.burn,
            sample=replace(sample, values=sample.values[:, j] / unit),
            divergent=divergent[:, j] / unit,
            diverged=diverged,
            all_located=len(diverged) == marks.sampler.divergences.sum(),
            rho=rho[: lags[j] + 1, ..., j],
            history=course[..., j] / np.array([[1], [unit], [unit], [1]]),
            batched=batched[..., j] / np.array([1, unit]),
            errors_by_size=by_size[..., j] / np.array([[1], [unit], [unit]]),
        )
    return found
