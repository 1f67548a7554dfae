"""Drawing a run as a whole: every parameter at once, and what belongs to none."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.diagnostics.rhat import MOST_RHAT
from mcmcse_dask.plots.canvas import ACCENT, GREY, INK, Axes, finished, literal, note, ticker
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.run.draws import Draws

_CELLS = 90  # along an axis; points that share a cell are drawn as one
_RHAT_TICKS = np.array([0, 0.01, 0.1, 1, 9, 99])
_QUANTILES = 2000


def rhat_column(table: pd.DataFrame) -> str:
    return "r_hat" if "r_hat" in table else "rhat_split"


def _distinct(points: Floats) -> Bools:
    cells = (points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1) * _CELLS
    return np.isin(range(len(points)), np.unique(cells.astype(int), axis=0, return_index=True)[1])


def parameters(table: pd.DataFrame, named: Bools, ax: Axes) -> Axes:
    """Each parameter's ESS against its R-hat. `named` are those that a problem names."""
    rhat, limit = rhat_column(table), MOST_RHAT - 1
    points = np.column_stack([table["ess_mean"], table[rhat].clip(upper=100) - 1])
    known = np.isfinite(points).all(1)
    if not known.any():
        note(ax, "no parameter has both")
        return finished(ax, "ess_mean", rhat)
    points, named, labels = points[known], named[known], table.index[known]
    spread = np.column_stack([np.log10(points[:, 0]), np.arcsinh(points[:, 1] / limit)])
    size = 5 if len(points) < 200 else 3
    for which, marker, colour, label in (
        (~named, "o", INK, ""),
        (named, "D", ACCENT, "named by a problem"),
    ):
        if which.any():
            shown = points[which][_distinct(spread[which])]
            ax.plot(*shown.T, marker, ms=size, mew=0, color=colour, alpha=0.75, label=label)
    ax.axvline(LEAST_ESS, color=GREY, lw=1, ls="--", label=f"ESS {LEAST_ESS}, R-hat {MOST_RHAT}")
    ax.axhline(limit, color=GREY, lw=1, ls="--")
    low, high = min(points[:, 0].min(), LEAST_ESS) / 2, max(points[:, 0].max(), LEAST_ESS) * 2
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=limit)
    ax.set_yticks(_RHAT_TICKS, [f"{1 + tick:g}" for tick in _RHAT_TICKS])
    bottom = min(1.5 * points[:, 1].min(), -limit / 5)
    ax.set(xlim=(low, high), ylim=(bottom, 3 * max(points[:, 1].max(), limit)))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.minorticks_off()
    worst = np.lexsort([points[:, 0], ~named])[0]
    ring = {
        "ms": 9,
        "mfc": "none",
        "color": "black",
        "label": f"worst: {literal(labels[worst], 24)}",
    }
    ax.plot(*points[worst], "o", **ring)
    return finished(ax, "ess_mean", rhat)


def saturation(draws: Draws, sampler: SamplerSummary, ax: Axes) -> Axes:
    places = sampler.chains
    ax.bar(places, sampler.saturated / sampler.steps, color=INK)
    ticks = places[:: -(-len(places) // 8)]
    ax.set_xticks(ticks, [literal(name, 8) for name in draws.chain_names[ticks]])
    ax.set_yticks(ax.get_yticks(), [f"{100 * share:g}%" for share in ax.get_yticks()])
    return finished(ax, "chain", "steps at the maximum depth")


def weights(draws: Draws, ax: Axes) -> Axes:
    assert draws.weights is not None
    held = np.cumsum(np.sort(draws.weights.flat)[::-1]) / draws.total
    counts = np.unique(np.geomspace(1, draws.total, 200).round().astype(int))
    ax.plot(counts, held[counts - 1], color=INK, label="these weights")
    ax.plot(counts, counts / draws.total, color=GREY, ls="--", label="equal ones")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    return finished(ax, "the heaviest draws", "their share of the weight")


def normal_quantiles(scores: Floats, what: str, ax: Axes) -> Axes:
    ranks = np.linspace(0, len(scores) - 1, min(len(scores), _QUANTILES)).astype(int)
    ax.plot(ndtri((ranks + 0.5) / len(scores)), np.sort(scores)[ranks], "o", color=INK, ms=4)
    ax.axline((0, 0), slope=1, color=ACCENT, lw=1)
    return finished(ax, "normal quantile", what)
