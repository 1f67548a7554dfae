"""Drawing a run as a whole: every parameter at once, and what belongs to none."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats, ceil_divide
from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.diagnostics.rhat import MOST_RHAT
from mcmcse_dask.plots.canvas import ACCENT, GREY, INK, Axes, finished, literal, note, ticker
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.run.draws import Draws

_GRID = 90  # squares along an axis; points that share a square are drawn as one
_RHAT_TICKS = np.array([0, 0.01, 0.1, 1, 9, 99])  # as R-hat - 1
_RHAT_LIMIT = MOST_RHAT - 1  # The axis of R-hat - 1 is linear up to this, and logarithmic beyond.
_MOST_QUANTILES = 2000  # points in a QQ plot
_MOST_CHAIN_TICKS = 8


def rhat_column(table: pd.DataFrame) -> str:
    """The name of a summary's R-hat column: the rank-normalised one if it has that."""
    return "r_hat" if "r_hat" in table else "rhat_split"


def one_per_square(points: Floats, grid: int = _GRID) -> Bools:
    """A mask of (point, 2) `points` that keeps only the first in each square of a fine grid."""
    squares = (points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1) * grid
    _, firsts = np.unique(squares.astype(int) @ [grid + 1, 1], return_index=True)
    return np.isin(np.arange(len(points)), firsts)


def _set_scales(ax: Axes, ess: Floats, excess: Floats) -> None:
    """Set log scales and ticks that show each `ess`, each R-hat - 1 (`excess`) and the limits."""
    left, right = min(ess.min(), LEAST_ESS) / 2, max(ess.max(), LEAST_ESS) * 2
    bottom, top = min(1.5 * excess.min(), -_RHAT_LIMIT / 5), 3 * max(excess.max(), _RHAT_LIMIT)
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=_RHAT_LIMIT)
    ax.set_yticks(_RHAT_TICKS, [f"{1 + tick:g}" for tick in _RHAT_TICKS])
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if right < 100 * left else (1,)))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.minorticks_off()


def ess_against_rhat(table: pd.DataFrame, named: Bools, ax: Axes) -> Axes:
    """Draw a point for each row of a summary `table`, at its ESS and its R-hat, and ring the worst.

    `named` marks the rows that some problem names. The worst has the least ESS among those, or if
    there are none, among all.
    """
    rhat = rhat_column(table)
    points = np.column_stack([table["ess_mean"], table[rhat].clip(upper=100) - 1])
    finite = np.isfinite(points).all(1)
    if not finite.any():
        note(ax, "no parameter has both")
        return finished(ax, "ess_mean", rhat)
    points, named, labels = points[finite], named[finite], table.index[finite]
    ess, excess = points.T
    # About where the points will lie, once the axes have their scales.
    on_page = np.column_stack([np.log10(ess), np.arcsinh(excess / _RHAT_LIMIT)])
    size = 5 if len(points) < 200 else 3
    for which, marker, colour, label in (
        (~named, "o", INK, ""),
        (named, "D", ACCENT, "named by a problem"),
    ):
        if which.any():
            shown = points[which][one_per_square(on_page[which])]
            ax.plot(*shown.T, marker, ms=size, mew=0, color=colour, alpha=0.75, label=label)
    ax.axvline(LEAST_ESS, color=GREY, lw=1, ls="--", label=f"ESS {LEAST_ESS}, R-hat {MOST_RHAT}")
    ax.axhline(_RHAT_LIMIT, color=GREY, lw=1, ls="--")
    _set_scales(ax, ess, excess)
    worst = np.lexsort([ess, ~named])[0]
    label = f"worst: {literal(labels[worst], 24)}"
    ax.plot(*points[worst], "o", ms=9, mfc="none", color="black", label=label)
    return finished(ax, "ess_mean", rhat)


def saturation(draws: Draws, sampler: SamplerSummary, ax: Axes) -> Axes:
    """Draw a bar for each chain: the share of its steps that reached the maximum tree depth."""
    places = sampler.chains
    ax.bar(places, sampler.saturated / sampler.steps, color=INK)
    ticks = places[:: ceil_divide(len(places), _MOST_CHAIN_TICKS)]
    ax.set_xticks(ticks, [literal(name, 8) for name in draws.chain_names[ticks]])
    ax.set_yticks(ax.get_yticks(), [f"{100 * share:g}%" for share in ax.get_yticks()])
    return finished(ax, "chain", "steps at the maximum depth")


def weights(draws: Draws, ax: Axes) -> Axes:
    """Draw the share of all importance weight that the k heaviest draws hold, against k."""
    assert draws.weights is not None
    cumulative_share = np.cumsum(np.sort(draws.weights.flat)[::-1]) / draws.total
    counts = np.unique(np.geomspace(1, draws.total, 200).round().astype(int))
    ax.plot(counts, cumulative_share[counts - 1], color=INK, label="these weights")
    ax.plot(counts, counts / draws.total, color=GREY, ls="--", label="equal ones")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    return finished(ax, "the heaviest draws", "their share of the weight")


def normal_quantiles(scores: Floats, y_label: str, ax: Axes) -> Axes:
    """Draw a QQ plot of `scores` against the standard normal, with the line they should follow."""
    ranks = np.linspace(0, len(scores) - 1, min(len(scores), _MOST_QUANTILES)).astype(int)
    ax.plot(ndtri((ranks + 0.5) / len(scores)), np.sort(scores)[ranks], "o", color=INK, ms=4)
    ax.axline((0, 0), slope=1, color=ACCENT, lw=1)
    return finished(ax, "normal quantile", y_label)
