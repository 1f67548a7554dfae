"""Geweke's (1992) test that a chain ends as it began."""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import DegenerateWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.formulas.autoregression import highest_order, yule_walker
from mcmcse_dask.reductions.lagged import AutoProducts
from mcmcse_dask.reductions.moments import FEWEST_DRAWS, MomentsReduction
from mcmcse_dask.run.draws import Draws


def _window_means(first_pass: FirstPass, window: Draws) -> Analysis[tuple[Floats, Floats]]:
    """Each chain's mean over a window, and the variance of that mean, in standard units."""
    moments = yield from ask(window, MomentsReduction(window.lengths))
    means = moments.mean + np.nan_to_num(moments.chain_means * moments.sd)
    lags = highest_order(int(window.lengths.max()))
    products = yield from ask(
        window, AutoProducts(means, first_pass.moments.scale, lags, by_chain=True)
    )
    noise = np.empty_like(means)
    for n in np.unique(window.lengths).tolist():
        same = window.lengths == n
        gamma = np.hstack(list(products[same, : highest_order(n) + 1])) / n
        noise[same] = (yule_walker(gamma, 2 / n).variance(n) / n).reshape(same.sum(), -1)
    return (means - first_pass.moments.mean) * first_pass.moments.scale, noise


def geweke_scores(
    first_pass: FirstPass, messages: Messages, first: float = 0.1, last: float = 0.5
) -> Analysis[Floats]:
    """(chain, parameter) z-scores, on the same windows as coda's."""
    draws, n = first_pass.draws, first_pass.draws.lengths
    early = draws.window(0, np.ceil(1 + first * (n - 1)).astype(np.int64))
    late = draws.window(np.floor(n - last * (n - 1)).astype(np.int64) - 1, n)
    (start, start_noise), (end, end_noise) = yield from together(
        _window_means(first_pass, early), _window_means(first_pass, late)
    )
    short = np.minimum(early.lengths, late.lengths) < FEWEST_DRAWS // 2
    if short.any() and first_pass.usable.any():
        messages.add(
            f"Too few draws for Geweke's test in chain {listing(draws.chain_names[short])}: it is "
            "NaN.",
            DegenerateWarning,
        )
    return first_pass.masked(
        np.where(short[:, None], np.nan, (start - end) / np.sqrt(start_noise + end_noise))
    )
