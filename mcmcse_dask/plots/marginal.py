"""Drawing one parameter's profile."""

from typing import Any

import numpy as np

from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.plots.profiles import Profile
from mcmcse_dask.results.canvas import ACCENT, INK, Axes, finished, literal

ndimage = Lazy("scipy.ndimage")

_COLUMNS = 1000
_CHAINS = 8


def trace(profile: Profile, ax: Axes) -> Axes:
    count = profile.buckets.shape[2]
    starts = np.arange(0, count, -(-count // _COLUMNS))
    low, high = (
        how.reduceat(edge, starts, axis=1)
        for how, edge in zip((np.fmin, np.fmax), profile.buckets, strict=True)
    )
    x = starts * profile.base_size
    if len(low) > _CHAINS:
        rest = np.fmin.reduce(low[_CHAINS:]), np.fmax.reduce(high[_CHAINS:])
        ax.fill_between(x, *rest, color="0.85", label=f"{len(low) - _CHAINS:,} more")
    for i, name in enumerate(profile.chain_names[:_CHAINS]):
        # The outline keeps a spike visible, and is the whole trace when a bucket is one draw.
        ax.fill_between(x, low[i], high[i], color=f"C{i}", alpha=0.45, lw=0.7, label=literal(name))
    if len(low) > 1:
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=_CHAINS + 1,
            frameon=False,
            fontsize="x-small",
            handlelength=1,
            columnspacing=0.8,
            borderpad=0,
        )
    return finished(ax, "draw", literal(profile.label))


def density(profile: Profile, ax: Axes) -> Axes:
    z = (profile.quantiles - profile.mean) / profile.sd
    low, quarter, three_quarters, high = np.quantile(z, [0.002, 0.25, 0.75, 0.998])
    counts, edges = np.histogram(z, 400, (low, high) if high > low else None)
    width = (
        0.9
        * min((three_quarters - quarter) / 1.34 or 0.1, 1)
        * min(len(z), profile.se**-2 * profile.sd**2) ** -0.2
    )
    step = edges[1] - edges[0]
    height = ndimage.gaussian_filter1d(
        counts / (len(z) * step * profile.sd), np.clip(width / step, 0.5, 14)
    )
    x = profile.mean + profile.sd * (edges[1:] - step / 2)
    ax.fill_between(x, height, facecolor=(INK, 0.25), edgecolor=INK)
    ax.axvline(profile.mean, color=ACCENT, lw=1, label="mean")
    ax.set_ylim(bottom=0)
    return finished(ax, literal(profile.label), "density", legend=True)


def autocorr(profile: Profile, ax: Axes) -> Axes:
    ax.fill_between(
        np.arange(len(profile.rho)), profile.rho, step="mid", facecolor=(INK, 0.25), edgecolor=INK
    )
    return finished(ax, "lag", "autocorrelation")


def running(profile: Profile, ax: Axes) -> Axes:
    draws, est, se, _ = profile.history
    ax.fill_between(
        draws, est - 1.96 * se, est + 1.96 * se, color=INK, alpha=0.2, lw=0, label="± 1.96 se"
    )
    ax.plot(draws, est, color=INK)
    ax.axhline(profile.mean, color=ACCENT, lw=1, ls="--", label="final")
    return finished(ax, "draws, in all chains", f"mean of {literal(profile.label)}", legend=True)


def ess(profile: Profile, ax: Axes, goal: int) -> Axes:
    draws, _, _, found = profile.history
    ax.plot(draws, found, color=INK)
    ax.axhline(goal, color=ACCENT, lw=1, ls="--", label=f"goal: {goal:,}")
    ax.set_ylim(0, 1.1 * np.nanmax([goal, *found[np.isfinite(found)]]))
    return finished(ax, "draws, in all chains", f"ESS of {literal(profile.label)}", legend=True)


def batch_size(profile: Profile, ax: Axes) -> Axes:
    sizes, plain, lugsail = profile.errors_by_size
    ax.plot(sizes, plain, color="0.6", label="plain")
    ax.plot(sizes, lugsail, color=INK, label="lugsail")
    ax.plot(
        profile.size, profile.se_at_size, "o", color=INK, label=f"automatic size: {profile.size:,}"
    )
    ax.hlines(profile.se, sizes[0], sizes[-1], ACCENT, "--", lw=1, label="the default error")
    ax.set(xscale="log", ylim=(0, None))
    return finished(ax, "batch size", f"se of {literal(profile.label)}", legend=True)


def overview(profile: Profile, figure: Any) -> None:
    """Draw a parameter's trace, density, autocorrelation and running mean across a figure."""
    row = figure.subplots(1, 4, width_ratios=(1.6, 1, 1, 1.2))
    for panel, ax in zip((trace, density, autocorr, running), row, strict=True):
        panel(profile, ax)
