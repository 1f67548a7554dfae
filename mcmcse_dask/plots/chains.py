"""Drawing a parameter's draws, chain by chain: its trace, density, ranks, and pairs."""

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints, ceil_divide
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.formulas.order_statistics import weighted_quantiles
from mcmcse_dask.plots.canvas import ACCENT, GREY, Axes, finished, note, tick_as_counts, ticker
from mcmcse_dask.plots.marks import (
    MOST_MARKS,
    ChainGroup,
    axis_label,
    chain_groups,
    legend_label,
    rug,
    shade_burn_in,
    thinned_to,
)
from mcmcse_dask.plots.profiles import Profile, Trace

ndimage = Lazy("scipy.ndimage")

_MEAN_POINTS, _LEAST_AVERAGED = 40, 5  # points on a chain's line of means, and the draws in each
_DENSITY_BINS, _RANK_BINS = 240, 20
_FEW_VALUES = 25  # distinct ones, up to which bars take the place of a density
_FENCE = 6  # interquartile ranges, beyond which a density is not drawn
_QUARTILES = np.array([0.25, 0.75])
_RANGE_SHARES = np.array([0.001, 0.01, 0.25, 0.75, 0.99, 0.999])
_LEAST_SMOOTHING_ESS = 200
_FEWEST_APART = 10  # draws in the sample, for one chain among many to be drawn
_MOST_POINTS = 1500  # in a scatter plot
_SKEWED = 3  # times the lower tail, from which a positive parameter's upper one gets a log scale

# Groups of chains, each with a mask of its draws in a profile's sample.
_SampledGroups = list[tuple[ChainGroup, Bools]]


def _draw_trace(profile: Profile, trace: Trace, ax: Axes, labelled: bool = True) -> None:
    """Draw each group of chains as a band from its least to its greatest value, with a line of
    local means. Crosses mark draws that are not finite. If `labelled`, all enter the legend."""
    middles = (trace.edges[:-1] + trace.edges[1:] - 1) / 2
    # Each point on a line of means averages several buckets.
    buckets_per_point = max(
        len(middles) // _MEAN_POINTS, ceil_divide(_LEAST_AVERAGED, int(trace.sizes.max()))
    )
    starts = np.arange(0, len(middles), buckets_per_point)
    times = np.add.reduceat(middles, starts) / np.diff(starts, append=len(middles))
    bucket_sums = trace.means * trace.finite_counts
    for group in chain_groups(profile):
        # The outline keeps a spike visible, and is the whole trace when a bucket is one draw.
        ax.fill_between(
            middles,
            np.fmin.reduce(trace.low[group.chains]),
            np.fmax.reduce(trace.high[group.chains]),
            facecolor=(group.colour, 0.25),
            edgecolor=(group.colour, 0.5),
            lw=0.6,
            zorder=group.layer,
        )
        sums = np.add.reduceat(np.nansum(bucket_sums[group.chains], 0), starts)
        counts = np.add.reduceat(np.nansum(trace.finite_counts[group.chains], 0), starts)
        ax.plot(
            times,
            sums / np.where(counts > 0, counts, np.nan),
            color=group.colour,
            ls=group.dashes,
            lw=1.4,
            label=legend_label(profile, group) if labelled else None,
            zorder=2 + group.layer,
        )
    not_finite = (trace.finite_counts < trace.sizes).any(0)
    rug(ax, middles[not_finite], 0.97, "x", "not finite" if labelled else "")


def trace(profile: Profile, ax: Axes, close_up: bool = False) -> Axes:
    """Draw each chain's range and mean over short runs of draws, with burn-in and divergences.

    With `close_up`, only the start is shown, if the profile has a trace of that.
    """
    shown = profile.close_up if close_up and profile.close_up else profile.trace
    _draw_trace(profile, shown, ax)
    ax.set_ylim(ax.get_ylim())  # Fix the limits now: draws that were dropped may lie far off.
    if profile.dropped:
        _draw_trace(profile, profile.dropped, ax, labelled=False)
    first, last = (profile.dropped or profile.trace).edges[0], shown.edges[-1]
    shade_burn_in(ax, first, profile.burn)
    times = profile.divergence_times
    label = "divergence" if profile.all_divergences_located else "only the first divergences"
    rug(ax, times[times < last].astype(float), 0.03, "|", label)
    ax.set_xlim(first - (last - first) / 100, last)
    tick_as_counts(ax.xaxis)
    return finished(ax, "draw", axis_label(profile))


def _sampled_groups(profile: Profile) -> _SampledGroups:
    """Each group of chains with enough draws in the profile's sample, and a mask of those draws.

    Only finite draws of positive weight count.
    """
    sample = profile.sample
    usable = np.isfinite(sample.values) & (sample.weights > 0)
    groups = ((group, group.chains[sample.chains] & usable) for group in chain_groups(profile))
    fewest = 1 if len(profile.coloured) == len(profile.chain_names) else _FEWEST_APART
    return [(group, in_group) for group, in_group in groups if in_group.sum() >= fewest]


def _density_range(values: Floats, weights: Floats) -> tuple[float, float]:
    """The lowest and the highest value at which to draw the density of weighted `values`.

    A long tail is cut `_FENCE` interquartile ranges beyond its quartile, but so that it loses
    between a thousandth and a hundredth of the weight.
    """
    quantiles = weighted_quantiles(values[None], weights, _RANGE_SHARES)[:, 0]
    q001, q01, q25, q75, q99, q999 = quantiles
    reach = _FENCE * (q75 - q25) or np.inf
    return np.clip(q25 - reach, q001, q01), np.clip(q75 + reach, q99, q999)


def _kernel_density(scaled: Floats, weights: Floats, ess: float) -> Floats:
    """A Gaussian kernel density of the weighted draws `scaled`, in each bin of a grid on [0, 1].

    The bandwidth is Silverman's, with the `ess` (but not too small a one) as the sample's size.
    """
    counts = np.histogram(scaled, _DENSITY_BINS, (0, 1), weights=weights)[0]
    robust_sd = np.ptp(weighted_quantiles(scaled[None], weights, _QUARTILES)) / 1.34
    sample_size = min(len(scaled), np.fmax(ess, _LEAST_SMOOTHING_ESS))
    bandwidth = 0.9 * robust_sd * sample_size**-0.2
    bandwidth_in_bins = np.clip(bandwidth * _DENSITY_BINS, 0.7, _DENSITY_BINS / 16)
    heights = counts * _DENSITY_BINS / weights.sum()
    return np.asarray(ndimage.gaussian_filter1d(heights, bandwidth_in_bins))


def _draw_densities(profile: Profile, ax: Axes, groups: _SampledGroups) -> None:
    """Draw a smooth density for each group of chains, over a range that covers the bulk of all."""
    values, weights = profile.sample.values, profile.sample.weights
    ranges = [_density_range(values[in_group], weights[in_group]) for _, in_group in groups]
    low = np.min(ranges)
    span = np.ptp(ranges) or np.ptp(values[np.isfinite(values)])
    x = low + span * (np.arange(_DENSITY_BINS) + 0.5) / _DENSITY_BINS
    peaks = []
    for group, in_group in groups:
        ess = profile.ess * in_group.mean()
        heights = _kernel_density((values[in_group] - low) / span, weights[in_group], ess) / span
        label = legend_label(profile, group)
        ax.plot(x, heights, color=group.colour, ls=group.dashes, lw=1.4, label=label)
        peaks.append(heights.max())
    # A chain that is stuck is a spike, which would flatten the others.
    ax.set_ylim(0, 1.05 * min(max(peaks), 4 * np.median(peaks)) or None)
    ax.set_xlim(low - span / 30, low + span * 31 / 30)


def _draw_shares(profile: Profile, ax: Axes, groups: _SampledGroups, distinct: Floats) -> None:
    """Draw bars, side by side, of each group's share of draws at the sorted values `distinct`."""
    values, weights = profile.sample.values, profile.sample.weights
    spacing = np.diff(distinct).min() if len(distinct) > 1 else (abs(distinct[0]) / 10 or 1)
    width = 0.8 * spacing / len(groups)
    for i, (group, in_group) in enumerate(groups):
        shares = weights[in_group] @ (values[in_group, None] == distinct) / weights[in_group].sum()
        x = distinct + (i - (len(groups) - 1) / 2) * width
        ax.bar(x, shares, width, color=group.colour, label=legend_label(profile, group))


def density(profile: Profile, ax: Axes) -> Axes:
    """Draw each chain's density; or for a parameter with few distinct values, the share of each."""
    groups = _sampled_groups(profile)
    if not groups:
        note(ax, "no finite draw")
        return finished(ax, axis_label(profile), "density")
    if np.isfinite(profile.mean):
        ax.axvline(profile.mean, color="black", lw=0.8, ls=":", label="mean")
    values = profile.sample.values
    distinct = np.unique(values[np.isfinite(values)])
    discrete = len(distinct) == 1 or len(distinct) <= min(_FEW_VALUES, len(values) / 4)
    if discrete:
        _draw_shares(profile, ax, groups, distinct)
    else:
        _draw_densities(profile, ax, groups)
    rug(ax, profile.divergent_values, 0.03, "|", "divergence")
    return finished(ax, axis_label(profile), "share" if discrete else "density")


def _rank_bins(values: Floats) -> Ints:
    """The bin of each value's rank among the finite `values`. Ties are broken at random, and a
    value that is not finite gets bin 0."""
    finite = np.flatnonzero(np.isfinite(values))
    order = np.lexsort([np.random.default_rng(0).random(len(finite)), values[finite]])
    bins = np.zeros(len(values), np.int64)
    bins[finite[order]] = np.arange(len(finite)) * _RANK_BINS // max(len(finite), 1)
    return bins


def rank(profile: Profile, ax: Axes) -> Axes:
    """Draw a histogram for each chain, one above another, of its draws' ranks among all chains'.

    Chains that agree are flat (Vehtari et al. 2021).
    """
    groups, bins = _sampled_groups(profile), _rank_bins(profile.sample.values)
    histograms = [
        np.bincount(bins[in_group], minlength=_RANK_BINS) / in_group.sum() for _, in_group in groups
    ]
    # Rows are 1 apart, and the tallest bar must stay within its own.
    scale = 0.9 / np.max(histograms, initial=1.5 / _RANK_BINS)
    edges = np.linspace(0, 1, _RANK_BINS + 1)
    for row, ((group, _), shares) in enumerate(zip(groups, histograms, strict=True)):
        ax.stairs(scale * shares - row, edges, baseline=-row, fill=True, color=group.colour)
    flat_levels = scale / _RANK_BINS - np.arange(len(groups))
    ax.hlines(flat_levels, 0, 1, "black", "--", lw=0.8, label="if the chains agree")
    ax.set_yticks(0.4 - np.arange(len(groups)), [group.name for group, _ in groups])
    ax.tick_params(axis="y", length=0)
    ax.set_xticks([0, 0.5, 1], ["lowest", "median", "highest"])
    return finished(ax, axis_label(profile, "rank", has_units=False), "chain")


def _needs_log_axis(values: Floats) -> bool:
    """Whether draws look like a scale parameter's: positive, right-skewed, over a decade wide."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    return bool(high - middle > _SKEWED * (middle - low) and high > 10 * low)


def pair(x: Profile, y: Profile, ax: Axes) -> Axes:
    """Draw a scatter plot of two parameters: coloured by chain, or grey beneath any divergences."""
    points = np.column_stack([x.sample.values, y.sample.values])
    divergent = thinned_to(np.column_stack([x.divergent_values, y.divergent_values]), MOST_MARKS)
    groups: _SampledGroups
    if len(divergent):
        unnamed = ChainGroup("", "", np.ones(1, bool), GREY)
        groups = [(unnamed, np.ones(len(points), bool))]
    else:
        groups = _sampled_groups(x)
    for group, in_group in groups:
        most = max(int(_MOST_POINTS * in_group.mean()), _MOST_POINTS // 10)
        ax.plot(
            *thinned_to(points[in_group], most).T,
            "o",
            ms=2.6,
            mew=0,
            color=group.colour,
            alpha=0.7 if group.name else 0.45,
            label=legend_label(x, group) if group.name else None,
            zorder=group.layer,
        )
    if not np.isfinite(points).all(1).any():
        note(ax, "no finite draw")
    if len(divergent):
        ax.plot(*divergent.T, "D", ms=3.5, mew=0, color=ACCENT, label="divergence")
    for profile, axis, set_scale in ((x, ax.xaxis, ax.set_xscale), (y, ax.yaxis, ax.set_yscale)):
        if _needs_log_axis(profile.sample.values):
            set_scale("log")
            axis.set_major_locator(ticker.LogLocator(numticks=5))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
    return finished(ax, axis_label(x), axis_label(y))
