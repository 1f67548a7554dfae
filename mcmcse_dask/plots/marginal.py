"""Drawing a parameter's estimate and its error."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from mcmcse_dask.plots.canvas import ACCENT, GREY, INK, Axes, finished, note, tick_as_counts
from mcmcse_dask.plots.marks import axis_label, shade_burn_in
from mcmcse_dask.plots.profiles import Profile

_Z = 1.96
_FAR_GOAL = 3  # times the ESS, beyond which showing the goal would flatten the curve
_SPIKE, _MOST_SPIKES = 0.1, 4
_LAGS_DRAWN = 400  # beyond about this many autocorrelations, only some are drawn


def _error_panel(
    x_label: str, quantity: str
) -> Callable[[Callable[..., None]], Callable[..., Axes]]:
    """A decorator for a function that draws a `quantity` that needs the parameter's error.

    The decorated function labels the axes and returns them. If the parameter has no error, it
    writes the reason on them instead of drawing.
    """

    def decorate(draw: Callable[..., None]) -> Callable[..., Axes]:
        @wraps(draw)
        def panel(profile: Profile, ax: Axes, **options: Any) -> Axes:
            if profile.flaw:
                note(ax, f"no error: {profile.flaw}")
            else:
                tick_as_counts(ax.xaxis)
                draw(profile, ax, **options)
            has_units = quantity in ("mean", "mcse_mean")
            return finished(ax, x_label, axis_label(profile, quantity, has_units))

        return panel

    return decorate


@_error_panel("lag", "autocorrelation")
def autocorr(profile: Profile, ax: Axes) -> None:
    """Draw the autocorrelations against their lags."""
    rho = profile.curves.rho
    # An odd stride keeps both signs of autocorrelations that alternate.
    stride = (len(rho) // _LAGS_DRAWN) | 1
    lags = np.arange(0, len(rho), stride)
    if stride > 1:  # A lone spike, as that of interleaved walkers, must not fall between them.
        spikes = np.flatnonzero(np.diff(rho) > _SPIKE) + 1
        lags = np.union1d(lags, spikes[:_MOST_SPIKES])
    ax.fill_between(lags, rho[lags], step="mid", facecolor=(INK, 0.25), edgecolor=INK)


@_error_panel("draws, in all chains", "mean")
def running(profile: Profile, ax: Axes) -> None:
    """Draw the running mean, with a 95% band and a line at the final mean."""
    history = profile.curves.history
    band = history.mean - _Z * history.se, history.mean + _Z * history.se
    ax.fill_between(history.total, *band, color=INK, alpha=0.2, lw=0, label=f"± {_Z} mcse_mean")
    ax.plot(history.total, history.mean, color=INK)
    ax.axhline(profile.mean, color=ACCENT, lw=1, ls="--", label="final")
    _shade_pooled_burn_in(profile, ax)


def _shade_pooled_burn_in(profile: Profile, ax: Axes) -> None:
    """Shade the burn-in, along an x axis that counts the draws of all chains together."""
    totals_at_edges = np.append(0, profile.trace.sizes.sum(0).cumsum())
    total_at_end = np.interp(profile.burn, profile.trace.edges, totals_at_edges)
    shade_burn_in(ax, 0, float(total_at_end), label="")


@_error_panel("draws, in all chains", "ess_mean")
def ess(profile: Profile, ax: Axes, goal: int) -> None:
    """Draw the ESS as the run grows, and a line at the ESS `goal`, unless that is far above."""
    history = profile.curves.history
    top = float(np.max(history.ess, where=np.isfinite(history.ess), initial=1))
    label = f"goal for one parameter: {goal:,}"
    if goal < _FAR_GOAL * top:
        top = max(top, goal)
    else:
        label += ", far above"
    ax.plot(history.total, history.ess, color=INK)
    ax.axhline(goal, color=ACCENT, lw=1, ls="--", label=label)
    ax.set_ylim(0, 1.1 * top)
    tick_as_counts(ax.yaxis)
    _shade_pooled_burn_in(profile, ax)


@_error_panel("batch size", "mcse_mean")
def batch_size(profile: Profile, ax: Axes) -> None:
    """Draw the error by batch means against their size, beside the default estimator's error."""
    curves = profile.curves
    sizes = curves.by_size.sizes
    ax.plot(sizes, curves.by_size.plain, color=GREY, label="plain")
    ax.plot(sizes, curves.by_size.lugsail, color=INK, label="lugsail")
    label = f"automatic size: {curves.automatic_size:,.0f}"
    ax.plot(curves.automatic_size, curves.automatic_se, "o", color=INK, label=label)
    ax.hlines(profile.se, sizes[0], sizes[-1], ACCENT, "--", lw=1, label="the default error")
    ax.set(xscale="log", ylim=(0, None))
