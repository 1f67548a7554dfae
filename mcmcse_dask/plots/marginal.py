"""Drawing a parameter's estimate and its error."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from mcmcse_dask.plots.canvas import ACCENT, GREY, INK, Axes, counted, finished, note
from mcmcse_dask.plots.chains import name_of, shade_burn_in
from mcmcse_dask.plots.profiles import Profile

_Z = 1.96
_FAR_GOAL = 3  # times the ESS, beyond which it would flatten the curve
_POINTS = 400  # of the autocorrelations


def _panel(x: str, y: str) -> Callable[[Callable[..., None]], Callable[..., Axes]]:
    """Label the axes, and say so where a parameter has no error to draw."""

    def decorate(draw: Callable[..., None]) -> Callable[..., Axes]:
        @wraps(draw)
        def panel(profile: Profile, ax: Axes, **options: Any) -> Axes:
            if profile.flaw:
                note(ax, f"no error: {profile.flaw}")
            else:
                counted(ax.xaxis)
                draw(profile, ax, **options)
            return finished(ax, x, name_of(profile, y, has_units=y in ("mean", "mcse_mean")))

        return panel

    return decorate


@_panel("lag", "autocorrelation")
def autocorr(profile: Profile, ax: Axes) -> None:
    lags = np.arange(0, len(profile.rho), len(profile.rho) // _POINTS | 1)
    ax.fill_between(lags, profile.rho[lags], step="mid", facecolor=(INK, 0.25), edgecolor=INK)


@_panel("draws, in all chains", "mean")
def running(profile: Profile, ax: Axes) -> None:
    draws, mean, error, _ = profile.history
    band = mean - _Z * error, mean + _Z * error
    ax.fill_between(draws, *band, color=INK, alpha=0.2, lw=0, label=f"± {_Z} mcse_mean")
    ax.plot(draws, mean, color=INK)
    ax.axhline(profile.mean, color=ACCENT, lw=1, ls="--", label="final")
    _shade(profile, ax)


def _shade(profile: Profile, ax: Axes) -> None:
    """The burn-in, along an axis of the draws in all chains."""
    whole = profile.traces[0]
    in_all = np.interp(profile.burn, whole.edges, np.append(0, whole.sizes.sum(0).cumsum()))
    shade_burn_in(ax, 0, float(in_all), label=False)


@_panel("draws, in all chains", "ess_mean")
def ess(profile: Profile, ax: Axes, goal: int) -> None:
    draws, _, _, found = profile.history
    top = np.max(found, where=np.isfinite(found), initial=1)
    near = goal < _FAR_GOAL * top
    ax.plot(draws, found, color=INK)
    ax.axhline(
        goal,
        color=ACCENT,
        lw=1,
        ls="--",
        label=f"goal for one parameter: {goal:,}{', far above' * (not near)}",
    )
    ax.set_ylim(0, 1.1 * max(top, goal * near))
    counted(ax.yaxis)
    _shade(profile, ax)


@_panel("batch size", "mcse_mean")
def batch_size(profile: Profile, ax: Axes) -> None:
    sizes, plain, lugsail = profile.errors_by_size
    ax.plot(sizes, plain, color=GREY, label="plain")
    ax.plot(sizes, lugsail, color=INK, label="lugsail")
    ax.plot(*profile.batched, "o", color=INK, label=f"automatic size: {profile.batched[0]:,.0f}")
    ax.hlines(profile.se, sizes[0], sizes[-1], ACCENT, "--", lw=1, label="the default error")
    ax.set(xscale="log", ylim=(0, None))
