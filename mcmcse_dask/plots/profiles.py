"""What the plots show of a few parameters: small arrays, from a read of those alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, ask, known, together
from mcmcse_dask.plots.canvas import CHAINS, unit_of
from mcmcse_dask.plots.estimates import Curves, Estimate, read_estimates
from mcmcse_dask.reductions.buckets import Buckets, Rows
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import Layout

Parameters = int | str | Sequence[int | str]
MOST_PLOTTED, MOST_PAIRED = 64, 10
_SAMPLE_SIZE = 20_000  # draws behind a density
_BUCKETS_PER_CHAIN, _MOST_BUCKETS = 400, 1 << 15  # of a trace; and in all its chains
_COLOURED_AMONG_MANY = 4  # chains that get a colour, where not all can
_CLOSE_UP = 4  # the length of a close-up of the start, in burn-ins


@dataclass(frozen=True, eq=False)
class Marks:
    """What plots point out: the `sampler`'s divergences, the `chains` that a problem names, and
    `burn`, the draw at which a burn-in ends. With a `burn`, dropped draws are shown too.
    Autocorrelations reach beyond any `period` of interleaved walkers."""

    sampler: SamplerSummary = field(default_factory=SamplerSummary)
    chains: Sequence[int] = ()
    burn: int = 0
    period: int = 0


@dataclass(frozen=True, eq=False)
class Trace:
    """Chains at low resolution, cut into buckets of consecutive draws.

    `low`, `high`, `means` and `finite_counts` describe each bucket's finite values, as (chain,
    bucket, parameter). `sizes`, as (chain, bucket), counts all its draws. `edges` are the buckets'
    bounds, numbered as the draws were before any burn-in or thinning.
    """

    low: Floats
    high: Floats
    means: Floats
    finite_counts: Floats
    sizes: Ints
    edges: Ints

    def of_parameter(self, j: int, unit: float) -> "Trace":
        """The trace of parameter `j` alone, as (chain, bucket), with values divided by `unit`."""
        return replace(
            self,
            low=self.low[..., j] / unit,
            high=self.high[..., j] / unit,
            means=self.means[..., j] / unit,
            finite_counts=self.finite_counts[..., j],
        )


@dataclass(frozen=True, eq=False)
class Sample:
    """Some draws, spread over the run, with the chain and the weight of each.

    `values` is (draw, parameter), or in a `Profile`, just (draw,).
    """

    values: Floats
    chains: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """All that the plots need of one parameter. No array here has a parameter axis."""

    label: str
    unit: float  # All values were divided by this. It is 1, unless they are extreme.
    flaw: str  # why there is no standard error, or else ""
    chain_names: list[str]
    coloured: list[int]  # the places of the chains that get a colour of their own
    mean: float
    se: float
    ess: float
    trace: Trace
    close_up: Trace | None  # of the start, if a burn-in would else be too short to see
    dropped: Trace | None  # of the draws that were dropped as burn-in, if those are shown
    burn: int  # the draw at which a burn-in ends
    sample: Sample
    divergent_values: Floats
    divergence_times: Ints  # numbered as a trace's edges are
    all_divergences_located: bool
    curves: Curves


def chosen(
    layout: Layout, wanted: Parameters, messages: Messages, most: int = MOST_PLOTTED
) -> list[int]:
    """The places of the parameters `wanted`; of too many, the first `most`, with a warning."""
    places = layout.places(wanted)
    if len(places) > most:
        messages.add(
            f"Only the first {most} of the {len(places):,} parameters that were asked for are "
            "plotted. Name others to see them.",
            InputWarning,
        )
    return places[:most]


def _trace(draws: Draws, first_number: int, length: int) -> Analysis[Trace]:
    """The trace of each chain's first `length` draws, whose axis starts at `first_number`."""
    size_for_all_chains = min(length * draws.chains // _MOST_BUCKETS, length)
    size = max(ceil_divide(length, _BUCKETS_PER_CHAIN), size_for_all_chains)
    edges = np.append(np.arange(0, length, size), length)
    buckets = yield from ask(draws, Buckets(draws.chains, length, size))
    sizes = np.diff(np.minimum(edges, draws.lengths[:, None]))
    numbers = first_number + edges * draws.thin
    return Trace(buckets.least, buckets.greatest, buckets.means, buckets.counts, sizes, numbers)


def _close_up(draws: Draws, burn: int) -> Analysis[Trace | None]:
    """The trace of the start, if a burn-in that ends at draw `burn` is too short to see in the
    whole; or else None."""
    length = _CLOSE_UP * (burn - draws.burnt) // draws.thin
    if not 0 < length < draws.lengths.max():
        return None
    return (yield from _trace(draws, draws.burnt, length))


def _dropped_trace(draws: Draws) -> Analysis[Trace | None]:
    """The trace of the draws that were dropped as burn-in, thinned alike; None if none were."""
    ranges = draws.ranges
    lengths = np.minimum(draws.burnt // draws.thin, ranges.first // ranges.step)
    longest = int(lengths.max())
    if not longest:
        return None
    before = replace(ranges, first=ranges.first - lengths * ranges.step, lengths=lengths)
    first_number = draws.burnt - longest * draws.thin
    return (yield from _trace(replace(draws, ranges=before), first_number, longest))


def _sample(draws: Draws) -> Analysis[Sample]:
    """A stratified sample: one random draw from each of many equal parts of the chains, laid end
    to end. Unlike thinning, that cannot fall in step with a period in the draws."""
    edges = np.linspace(0, draws.total, min(draws.total, _SAMPLE_SIZE) + 1).round().astype(np.int64)
    pooled_places = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    chain_ends = draws.lengths.cumsum()
    chains = np.searchsorted(chain_ends, pooled_places, "right")
    places = pooled_places - (chain_ends - draws.lengths)[chains]
    weights = draws.weights.values[chains, places] if draws.weights else np.ones(len(places))
    values = yield from ask(draws, Rows(chains, places))
    return Sample(values, chains, weights)


def _coloured_chains(estimates: Sequence[Estimate], named: Sequence[int]) -> list[int]:
    """The places of the chains that get a colour of their own: all, if there are enough colours.

    Among more, a few do: first those `named` by a problem, then those whose mean and sd lie
    furthest from the median chain's, in any parameter.
    """
    count = len(estimates[0].chain_means)
    if count <= len(CHAINS):
        return list(range(count))
    means = np.nan_to_num(np.column_stack([each.chain_means for each in estimates]))
    sds = np.nan_to_num(np.sqrt(np.column_stack([each.chain_variances for each in estimates])))
    distances = np.abs(means - np.median(means, 0)) + np.abs(sds - np.median(sds, 0))
    plainest_first = np.lexsort([distances.max(1), np.isin(range(count), named)])
    return sorted(plainest_first[-_COLOURED_AMONG_MANY:].tolist())


def profiles(
    draws: Draws, places: Sequence[int], marks: Marks, max_lag: int | None = None
) -> Analysis[dict[int, Profile]]:
    """Read the parameters at `places`, and return the `Profile` of each, keyed by its place."""
    places = sorted(set(places))
    draws = draws.take(places)
    stride = draws.ranges.step
    estimates, close_up, trace, dropped, sample, divergent_values = yield from together(
        read_estimates(draws, max_lag, marks.period),
        _close_up(draws, marks.burn),
        _trace(draws, draws.burnt, int(draws.lengths.max())),
        _dropped_trace(draws) if marks.burn else known(None),
        _sample(draws),
        ask(draws, Rows(*marks.sampler.divergent_draws(stride))),
    )
    _, divergent_steps = marks.sampler.divergent_steps()
    divergence_times = draws.burnt + divergent_steps * draws.thin // stride
    chain_names = list(map(str, draws.chain_names))
    coloured = _coloured_chains(estimates, marks.chains)
    by_place = {}
    for j, (place, estimate) in enumerate(zip(places, estimates, strict=True)):
        unit = unit_of([trace.low[..., j], trace.high[..., j]])
        by_place[place] = Profile(
            label=draws.layout.labels[j],
            unit=unit,
            flaw=estimate.flaw,
            chain_names=chain_names,
            coloured=coloured,
            mean=estimate.mean / unit,
            se=estimate.se / unit,
            ess=estimate.ess,
            trace=trace.of_parameter(j, unit),
            close_up=close_up.of_parameter(j, unit) if close_up else None,
            dropped=dropped.of_parameter(j, unit) if dropped else None,
            burn=marks.burn,
            sample=replace(sample, values=sample.values[:, j] / unit),
            divergent_values=divergent_values[:, j] / unit,
            divergence_times=divergence_times,
            all_divergences_located=len(divergence_times) == marks.sampler.divergences.sum(),
            curves=estimate.curves.of_parameter(0, unit, estimate.last_lag),
        )
    return by_place
