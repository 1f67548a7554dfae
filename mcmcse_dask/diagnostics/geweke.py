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
    """Each chain's mean over a `window` of its draws, and the variance of that mean.

    Both are (chain, parameter), in standard units. The variance is the spectral density at 0 of an
    autoregression, over the window's length.
    """
    moments = yield from ask(window, MomentsReduction(window.lengths))
    means = moments.mean + np.nan_to_num(moments.chain_means * moments.sd)
    lags = highest_order(int(window.lengths.max()))
    products = yield from ask(
        window, AutoProducts(means, first_pass.moments.scale, lags, by_chain=True)
    )
    mean_variances = np.empty_like(means)
    for n in np.unique(window.lengths).tolist():
        of_length = window.lengths == n
        # The chains of one length are fitted at once, as (lag, chain × parameter).
        gamma = np.hstack(list(products[of_length, : highest_order(n) + 1])) / n
        fit = yule_walker(gamma, 2 / n)
        mean_variances[of_length] = (fit.variance(n) / n).reshape(of_length.sum(), -1)
    return (means - first_pass.moments.mean) * first_pass.moments.scale, mean_variances


def geweke_scores(
    first_pass: FirstPass, messages: Messages, first: float = 0.1, last: float = 0.5
) -> Analysis[Floats]:
    """Geweke's z-score for each (chain, parameter): its early mean less its late one, in errors.

    The means are of the shares `first` and `last` of the chain, with the same windows as coda's. A
    score is NaN where a window is too short.
    """
    draws, n = first_pass.draws, first_pass.draws.lengths
    early = draws.window(0, np.ceil(1 + first * (n - 1)).astype(np.int64))
    late = draws.window(np.floor(n - last * (n - 1)).astype(np.int64) - 1, n)
    (early_mean, early_variance), (late_mean, late_variance) = yield from together(
        _window_means(first_pass, early), _window_means(first_pass, late)
    )
    short = np.minimum(early.lengths, late.lengths) < FEWEST_DRAWS // 2
    if short.any() and first_pass.usable.any():
        messages.add(
            f"Too few draws for Geweke's test in chain {listing(draws.chain_names[short])}: it is "
            "NaN.",
            DegenerateWarning,
        )
    scores = (early_mean - late_mean) / np.sqrt(early_variance + late_variance)
    return first_pass.masked(np.where(short[:, None], np.nan, scores))
