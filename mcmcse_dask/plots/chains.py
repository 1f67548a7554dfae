"""Drawing a parameter's draws, chain by chain."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.formulas.order_statistics import weighted_quantiles
from mcmcse_dask.plots.canvas import (
    ACCENT,
    CHAINS,
    GREY,
    Axes,
    counted,
    finished,
    in_unit,
    literal,
    note,
    ticker,
)
from mcmcse_dask.plots.profiles import Profile, Trace

ndimage = Lazy("scipy.ndimage")

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1.2, 1, 1.2)))
_LEVELS, _LEAST_AVERAGED = 40, 5  # points on a chain's line of means, and the draws in each
_BINS, _RANK_BINS, _FEW_VALUES = 240, 20, 25
_FENCE = 6  # interquartile ranges, beyond which a density is not drawn
_BULK_SHARES = np.array([0.001, 0.999, 0.01, 0.99, 0.25, 0.75])
_LEAST_SMOOTHING_ESS = 200
_FEWEST_APART = 10  # draws in the sample, for one chain among many to be drawn
_POINTS, _MARKS = 1500, 300  # the most draws, and divergences, in one picture
_SKEWED = 3  # times the lower tail, from which a positive parameter's upper one gets a log scale


class _Group(NamedTuple):
    """A chain; or, in grey, all those that have no colour."""

    name: str
    label: str
    chains: Bools
    colour: str
    dashes: object = "-"
    layer: float = 1  # Those with a colour lie on top.


def _groups(profile: Profile) -> Iterator[_Group]:
    places = np.arange(len(profile.chain_names))
    for i, place in enumerate(profile.coloured):
        name, own = (
            literal(profile.chain_names[place], 14),
            place if len(places) <= len(CHAINS) else i,
        )
        dashes = _DASHES[own % len(_DASHES)]
        yield _Group(name, "chain " * (not i) + name, places == place, CHAINS[own], dashes)
    if (rest := ~np.isin(places, profile.coloured)).any():
        yield _Group("others", f"{rest.sum():,} others", rest, GREY, layer=0.5)


def _label(profile: Profile, group: _Group) -> str | None:
    # matplotlib leaves a label that starts with an underscore out of a legend.
    return f" {group.label}" if len(profile.chain_names) > 1 else None


def name_of(profile: Profile, what: str = "", has_units: bool = True) -> str:
    """The label of an axis that shows the parameter, or `what` of it."""
    name = " of ".join(filter(None, [what, profile.label])) or "value"
    return in_unit(name, profile.unit if has_units else 1)


def shade_burn_in(ax: Axes, start: float, stop: float, label: bool = True) -> None:
    if stop > start:
        ax.axvspan(start, stop, color=ACCENT, alpha=0.16, lw=0, label="burn-in" * label, zorder=0)


def _some(values: Floats, most: int) -> Floats:
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).astype(int)]


def _rug(ax: Axes, places: Floats, height: float, marker: str, label: str) -> None:
    if len(places := _some(np.unique(places[np.isfinite(places)]), _MARKS)):
        style = {
            "ms": 7 if marker == "|" else 5,
            "color": ACCENT,
            "transform": ax.get_xaxis_transform(),
        }
        ax.plot(places, np.full(len(places), height), marker, label=label, **style)


def _divergences(profile: Profile) -> str:
    return "divergence" if profile.all_located else "only the first divergences"


def _draw_trace(profile: Profile, trace: Trace, ax: Axes, labelled: bool = True) -> None:
    low, high, means, counts = trace.buckets
    middles = (trace.edges[:-1] + trace.edges[1:] - 1) / 2
    joined = max(len(middles) // _LEVELS, -(-_LEAST_AVERAGED // int(trace.sizes.max())))
    starts = np.arange(0, len(middles), joined)
    times = np.add.reduceat(middles, starts) / np.diff(starts, append=len(middles))
    for group in _groups(profile):
        own, colour = group.chains, group.colour
        band = np.fmin.reduce(low[own]), np.fmax.reduce(high[own])
        # The outline keeps a spike visible, and is the whole trace when a bucket is one draw.
        ax.fill_between(
            middles,
            *band,
            facecolor=(colour, 0.25),
            edgecolor=(colour, 0.5),
            lw=0.6,
            zorder=group.layer,
        )
        totals, taken = (
            np.add.reduceat(np.nansum(each[own], 0), starts) for each in (means * counts, counts)
        )
        level = totals / np.where(taken > 0, taken, np.nan)
        label = _label(profile, group) if labelled else None
        ax.plot(
            times, level, color=colour, ls=group.dashes, lw=1.4, label=label, zorder=2 + group.layer
        )
    _rug(ax, middles[(counts < trace.sizes).any(0)], 0.97, "x", "not finite" * labelled)


def trace(profile: Profile, ax: Axes, close_up: bool = False) -> Axes:
    """Each chain's range, and its mean, over short runs of draws."""
    whole, *dropped = profile.traces
    shown = profile.start if close_up and profile.start else whole
    _draw_trace(profile, shown, ax)
    ax.set_ylim(ax.get_ylim())  # Draws that were dropped may lie far off.
    for each in dropped:
        _draw_trace(profile, each, ax, labelled=False)
    first, last = profile.traces[-1].edges[0], shown.edges[-1]
    shade_burn_in(ax, first, profile.burn)
    _rug(ax, profile.diverged[profile.diverged < last] * 1.0, 0.03, "|", _divergences(profile))
    ax.set_xlim(first - (last - first) / 100, last)
    counted(ax.xaxis)
    return finished(ax, "draw", name_of(profile))


def _samples(profile: Profile) -> list[tuple[_Group, Bools]]:
    """Each group that has finite draws in the sample, and which those are."""
    sample = profile.sample
    finite = np.isfinite(sample.values) & (sample.weights > 0)
    found = ((group, group.chains[sample.chains] & finite) for group in _groups(profile))
    fewest = 1 if len(profile.coloured) == len(profile.chain_names) else _FEWEST_APART
    return [(group, own) for group, own in found if own.sum() >= fewest]


def _bulk(values: Floats, weights: Floats) -> tuple[float, float]:
    """A long tail is cut short, but never by more than a hundredth of the draws."""
    found = weighted_quantiles(values[None], weights, _BULK_SHARES)[:, 0]
    (low, high), (lowish, highish), (quarter, three_quarters) = found.reshape(3, 2)
    reach = _FENCE * (three_quarters - quarter) or np.inf
    return np.clip(quarter - reach, low, lowish), np.clip(three_quarters + reach, highish, high)


def _smoothed(z: Floats, weights: Floats, ess: float) -> Floats:
    """The density on [0, 1], with Silverman's bandwidth."""
    counts = np.histogram(z, _BINS, (0, 1), weights=weights)[0]
    spread = np.ptp(weighted_quantiles(z[None], weights, _BULK_SHARES[-2:])) / 1.34
    width = 0.9 * spread * min(len(z), np.fmax(ess, _LEAST_SMOOTHING_ESS)) ** -0.2
    heights = counts * _BINS / weights.sum()
    return np.asarray(ndimage.gaussian_filter1d(heights, np.clip(width * _BINS, 0.7, _BINS / 16)))


def _densities(profile: Profile, ax: Axes, samples: list[tuple[_Group, Bools]]) -> None:
    values, weights, peaks = profile.sample.values, profile.sample.weights, []
    ends = [_bulk(values[own], weights[own]) for _, own in samples]
    low, span = np.min(ends), np.ptp(ends) or np.ptp(values[np.isfinite(values)])
    x = low + span * (np.arange(_BINS) + 0.5) / _BINS
    for group, own in samples:
        ess = profile.ess * own.mean()
        height = _smoothed((values[own] - low) / span, weights[own], ess) / span
        ax.plot(
            x, height, color=group.colour, ls=group.dashes, lw=1.4, label=_label(profile, group)
        )
        peaks.append(height.max())
    # A chain that is stuck is a spike, which would flatten the others.
    ax.set_ylim(0, 1.05 * min(max(peaks), 4 * np.median(peaks)) or None)
    ax.set_xlim(low - span / 30, low + span * 31 / 30)


def _shares(profile: Profile, ax: Axes, samples: list[tuple[_Group, Bools]], at: Floats) -> None:
    values, weights = profile.sample.values, profile.sample.weights
    width = 0.8 * (np.diff(at).min() if len(at) > 1 else abs(at[0]) / 10 or 1) / len(samples)
    for i, (group, own) in enumerate(samples):
        shares = weights[own] @ (values[own, None] == at) / weights[own].sum()
        x = at + (i - (len(samples) - 1) / 2) * width
        ax.bar(x, shares, width, color=group.colour, label=_label(profile, group))


def density(profile: Profile, ax: Axes) -> Axes:
    """Each chain's; or where there are few values, the share of each."""
    values, samples = profile.sample.values, _samples(profile)
    if not samples:
        note(ax, "no finite draw")
        return finished(ax, name_of(profile), "density")
    if np.isfinite(profile.mean):
        ax.axvline(profile.mean, color="black", lw=0.8, ls=":", label="mean")
    distinct = np.unique(values[np.isfinite(values)])
    if few := len(distinct) == 1 or len(distinct) <= min(_FEW_VALUES, len(values) / 4):
        _shares(profile, ax, samples, distinct)
    else:
        _densities(profile, ax, samples)
    _rug(ax, profile.divergent, 0.03, "|", "divergence")
    return finished(ax, name_of(profile), "share" if few else "density")


def rank(profile: Profile, ax: Axes) -> Axes:
    """Where each chain's draws rank among all. Chains that agree are flat (Vehtari et al. 2021)."""
    values, samples = profile.sample.values, _samples(profile)
    finite = np.flatnonzero(np.isfinite(values))
    order = np.lexsort([np.random.default_rng(0).random(len(finite)), values[finite]])
    bins = np.zeros(len(values), np.int64)
    bins[finite[order]] = np.arange(len(finite)) * _RANK_BINS // max(len(finite), 1)
    heights = [np.bincount(bins[own], minlength=_RANK_BINS) / own.sum() for _, own in samples]
    scale, edges = (
        0.9 / np.max(heights, initial=1.5 / _RANK_BINS),
        np.linspace(0, 1, _RANK_BINS + 1),
    )
    for row, ((group, _), height) in enumerate(zip(samples, heights, strict=True)):
        ax.stairs(scale * height - row, edges, baseline=-row, fill=True, color=group.colour)
    levels = scale / _RANK_BINS - np.arange(len(samples))
    ax.hlines(levels, 0, 1, "black", "--", lw=0.8, label="if the chains agree")
    names = [group.name for group, _ in samples]
    ax.set_yticks(0.4 - np.arange(len(samples)), names)
    ax.tick_params(axis="y", length=0)
    ax.set_xticks([0, 0.5, 1], ["lowest", "median", "highest"])
    return finished(ax, name_of(profile, "rank", has_units=False), "chain")


def _is_a_scale(values: Floats) -> bool:
    if not len(values := values[np.isfinite(values)]) or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    return bool(high - middle > _SKEWED * (middle - low) and high > 10 * low)


def pair(x: Profile, y: Profile, ax: Axes) -> Axes:
    """The draws of one against another's: by chain, or in grey beneath any divergent ones."""
    points = np.column_stack([x.sample.values, y.sample.values])
    divergent = _some(np.column_stack([x.divergent, y.divergent]), _MARKS)
    every = [(_Group("", "", np.ones(1, bool), GREY), np.ones(len(points), bool))]
    for group, own in every if len(divergent) else _samples(x):
        shown = _some(points[own], max(int(_POINTS * own.mean()), _POINTS // 10))
        label = _label(x, group) if group.name else None
        ax.plot(
            *shown.T,
            "o",
            ms=2.6,
            mew=0,
            color=group.colour,
            alpha=0.7 if group.name else 0.45,
            label=label,
            zorder=group.layer,
        )
    if not np.isfinite(points).all(1).any():
        note(ax, "no finite draw")
    if len(divergent):
        ax.plot(*divergent.T, "D", ms=3.5, mew=0, color=ACCENT, label="divergence")
    for profile, axis, scale in ((x, ax.xaxis, ax.set_xscale), (y, ax.yaxis, ax.set_yscale)):
        if _is_a_scale(profile.sample.values):
            scale("log")
            axis.set_major_locator(ticker.LogLocator(numticks=5))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
    return finished(ax, name_of(x), name_of(y))
