"""How each chain moves: autocorrelations, Geweke's test for drift, and the acceptance rate."""

from numbers import Integral
from typing import Any, Unpack

import numpy as np
import xarray as xr

from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.recipe import check_share
from mcmcse_dask.analysis.sizes import autocovariances
from mcmcse_dask.analysis.surveyed import Surveyed, note_degenerate, survey
from mcmcse_dask.draws.layout import LikeDraw
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.errors import DegenerateWarning, InputError, Notes, listing
from mcmcse_dask.kernels.autoregression import highest_order, yule_walker
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.statistics.lagged import AutoProducts, Moves
from mcmcse_dask.statistics.spread import FEWEST_DRAWS, Spreading


def _window_means(surveyed: Surveyed, window: Draws) -> Analysis[tuple[Floats, Floats]]:
    """Each chain's mean over a window, and the variance of that mean, in standard units."""
    spread = yield from ask(window, Spreading(window.lengths))
    means = spread.mean + np.nan_to_num(spread.chain_means * spread.sd)
    lags = highest_order(int(window.lengths.max()))
    products = yield from ask(
        window, AutoProducts(means, surveyed.spread.scale, lags, by_chain=True)
    )
    noise = np.empty_like(means)
    for n in np.unique(window.lengths).tolist():
        same = window.lengths == n
        gamma = np.hstack(list(products[same, : highest_order(n) + 1])) / n
        noise[same] = (yule_walker(gamma, 2 / n).variance(n) / n).reshape(same.sum(), -1)
    return (means - surveyed.spread.mean) * surveyed.spread.scale, noise


def geweke_scores(
    surveyed: Surveyed, notes: Notes, first: float = 0.1, last: float = 0.5
) -> Analysis[Floats]:
    """(chain, parameter) z-scores, on the same windows as coda's."""
    draws, n = surveyed.draws, surveyed.draws.lengths
    early = draws.window(0, np.ceil(1 + first * (n - 1)).astype(np.int64))
    late = draws.window(np.floor(n - last * (n - 1)).astype(np.int64) - 1, n)
    (start, start_noise), (end, end_noise) = yield from together(
        _window_means(surveyed, early), _window_means(surveyed, late)
    )
    short = np.minimum(early.lengths, late.lengths) < FEWEST_DRAWS // 2
    if short.any() and surveyed.usable.any():
        notes.add(
            f"Too few draws for Geweke's test in chain {listing(draws.chain_names[short])}: it is "
            "NaN.",
            DegenerateWarning,
        )
    return surveyed.masked(
        np.where(short[:, None], np.nan, (start - end) / np.sqrt(start_noise + end_noise))
    )


def geweke(
    x: Any, *, first: float = 0.1, last: float = 0.5, **options: Unpack[Options]
) -> LikeDraw:
    """For each chain and parameter, the z-score of the gap between its early and late means.

    It is standard normal for a stationary chain, provided that the first window spans many
    autocorrelation times.

    Parameters
    ----------
    first, last : float
        The shares of each chain to compare. They may not overlap.
    x, **options
        As in `mcse`.

    Examples
    --------
    >>> geweke(draws)["x"].shape
    (4, 3)
    """
    if check_share("first", first) + check_share("last", last) > 1:
        raise InputError(f"first={first} and last={last} overlap: together they may be at most 1.")
    notes = Notes()

    def question(draws: Draws) -> Analysis[LikeDraw]:
        surveyed = yield from survey(draws)
        note_degenerate(surveyed, notes)
        scores = yield from geweke_scores(surveyed, notes, first, last)
        return draws.layout.like_draw(scores, {"chain": draws.chain_names})

    return analyse(x, options, notes, question)


def autocorrelations(surveyed: Surveyed, max_lag: int | None) -> Analysis[Floats]:
    longest = int(surveyed.draws.lengths.max()) - 1
    if max_lag is not None and not (isinstance(max_lag, Integral) and 0 <= max_lag <= longest):
        raise InputError(f"max_lag must be a whole number from 0 to {longest}, not {max_lag!r}.")
    gamma = yield from autocovariances(
        surveyed, min(100, longest) if max_lag is None else int(max_lag)
    )
    return surveyed.masked(gamma / gamma[0])


def autocorr(x: Any, *, max_lag: int | None = None, **options: Unpack[Options]) -> LikeDraw:
    """The autocorrelations at lags 0 to `max_lag` (by default 100), as lag × one draw.

    Chains are pooled about their common mean, so if they disagree it does not fall to zero.

    Examples
    --------
    >>> autocorr(draws, max_lag=1)["x"].values.round(1)
    array([[1. , 1. , 1. ],
           [0.5, 0.7, 0.9]])
    """
    notes = Notes()

    def question(draws: Draws) -> Analysis[LikeDraw]:
        surveyed = yield from survey(draws)
        note_degenerate(surveyed, notes)
        rho = yield from autocorrelations(surveyed, max_lag)
        return draws.layout.like_draw(rho, {"lag": np.arange(len(rho))})

    return analyse(x, options, notes, question)


def acceptance(draws: Draws) -> Analysis[Floats]:
    return (yield from ask(draws, Moves())) / (draws.lengths - 1)


def acceptance_rate(x: Any, **options: Unpack[Options]) -> Floats | xr.DataArray:
    """For each chain, the share of steps in which any parameter moved.

    This is the acceptance rate of a Metropolis sampler that was not thinned.

    Examples
    --------
    >>> acceptance_rate([0.0, 0.0, 1.0, 1.0, 2.0])
    array([0.5])
    """

    def question(draws: Draws) -> Analysis[Floats | xr.DataArray]:
        rates = yield from acceptance(draws)
        if draws.layout.kind == "array":
            return rates
        return xr.DataArray(rates, {"chain": draws.chain_names}, ["chain"], "acceptance_rate")

    return analyse(x, options, Notes(), question)
