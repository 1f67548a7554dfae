"""The batch size with the least squared error, by autoregressions (Andrews 1991)."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.parts.first_pass import FirstPass, autocovariances
from mcmcse_dask.estimators.parts.record import SizeRule
from mcmcse_dask.formulas import batch_sizes
from mcmcse_dask.formulas.autoregression import (
    Autoregression,
    highest_order,
    mcmcse_fit,
    yule_walker,
)
from mcmcse_dask.formulas.batch_sizes import FEWEST_BATCHES
from mcmcse_dask.formulas.fits import FITS
from mcmcse_dask.formulas.lags import auto_products
from mcmcse_dask.kernels.windows import TRIANGLE, LagWindow
from mcmcse_dask.reductions.columns import WholeColumns
from mcmcse_dask.reductions.lagged import AutoProducts
from mcmcse_dask.reductions.moments import MomentsReduction

# R's mcmcse fits the last so many draws.
PILOT = 50_000
_SHORTEST_PILOT = 100  # draws of each chain
YULE_WALKER = "yule-walker"


@dataclass(frozen=True)
class Fitting:
    """How the autoregressions behind a rule are fitted, and how parameters are weighted."""

    order: int | None = None
    fit: str = YULE_WALKER
    weights: Any = None

    @property
    def default(self) -> bool:
        """Whether the fit is the usual one: Yule-Walker, with the order that AIC picks."""
        return self.order is None and self.fit == YULE_WALKER

    def pooled(self, ratio: Floats, importance: Floats | float, usable: Bools) -> Floats:
        """The root mean square of `ratio` over the `usable` parameters, as an array of one value.

        Each parameter counts by its `importance` times the user's weight for it.
        """
        user_weights = np.ones(len(ratio)) if self.weights is None else self.weights
        weights = np.asarray(user_weights, float).ravel()
        valid = np.isfinite(weights) & (weights >= 0)
        if weights.shape != ratio.shape or not valid.all() or not weights.any():
            raise InputError(
                f"weights must be {len(ratio)} numbers, none negative and not all zero."
            )
        weights = np.where(usable, np.nan_to_num(weights * importance), 0.0)
        return np.nan_to_num(np.sqrt([weights @ ratio**2 / weights.sum()]))


class _LagMoments(NamedTuple):
    """For each parameter's autoregression: Σ_jj, and 2·S_q = 2·Σ k^q·γ(k) for q = 1 and 2."""

    variance: Floats
    first: Floats
    second: Floats


def fitted_sizes(
    first_pass: FirstPass, window: LagWindow, rule: SizeRule, shared: bool, fitting: Fitting
) -> Analysis[Floats]:
    """The unrounded batch size that a `rule` gives for a `window`, from autoregressions.

    There is one for each parameter, or an array of just one if it is `shared`.
    """
    draws, n, usable = first_pass.draws, first_pass.draws.length, first_pass.usable
    p = int(usable.sum()) if shared else 1
    if rule.like_r:
        rows = yield from _fit_like_r(first_pass, p)
    else:
        rows = yield from _fit_as_asked(first_pass, fitting)
    moments = _LagMoments(*rows)
    if rule.first_order and window.exponent != 1:
        window = TRIANGLE
    lag_sum = moments.first if window.exponent == 1 else moments.second
    ratio = np.nan_to_num(lag_sum / moments.variance)
    if shared:
        # α = Σ v·(2S)²/Σ v·Σ² is a mean of squared ratios, weighted by v·Σ² in the user's units.
        relative_sd = first_pass.sd / np.nanmax(first_pass.masked(first_pass.sd))
        importance = 1.0 if rule.automatic else (moments.variance * relative_sd**2) ** 2
        ratio = fitting.pooled(ratio, importance, usable)
    size = batch_sizes.optimal_size(window, ratio, draws.total if rule.automatic else n)
    largest = n // FEWEST_BATCHES if n > FEWEST_BATCHES else n // 2
    if rule.like_r:
        largest = min(largest, n // (p + 1))
    return np.maximum(np.minimum(size, largest), 1)


def _lag_moments(fit: Autoregression, gamma: Floats, n: int) -> Floats:
    """Σ_jj, 2·S1 and 2·S2 of autoregressions fitted to `n` draws, as (3, parameter).

    `gamma` is the (lag, parameter) autocovariances. The rows are the fields of `_LagMoments`, kept
    in one array so that the engine can join those of several tasks.
    """
    variance = fit.variance(n)
    return np.vstack([variance, fit.lag_sums(gamma, variance)])


def _fit_like_r(first_pass: FirstPass, p: int) -> Analysis[Floats]:
    """The (3, parameter) `_lag_moments` as R's mcmcse fits them, in standard units.

    It uses the last `PILOT` draws of each chain, and an order of at most `p`.
    """
    draws, n = first_pass.draws, first_pass.draws.length
    pilot = draws.window(draws.lengths - PILOT, draws.lengths)
    origin = first_pass.moments.mean
    if pilot.total < draws.total:
        pilot_moments = yield from ask(pilot, MomentsReduction(pilot.lengths))
        origin = pilot_moments.mean
    statistic = AutoProducts(origin, first_pass.moments.scale, min(p, highest_order(n)))
    products = yield from ask(pilot, statistic)
    gamma = products / pilot.total
    return _lag_moments(mcmcse_fit(gamma, n), gamma, n)


def _fit_as_asked(first_pass: FirstPass, fitting: Fitting) -> Analysis[Floats]:
    """The (3, parameter) `_lag_moments` by the fit that `fitting` names, in standard units.

    Yule-Walker uses all the draws. The other fits hold the draws in memory, so use the chains'
    ends.
    """
    draws = first_pass.draws
    order = highest_order(draws.length) if fitting.order is None else fitting.order
    if fitting.fit not in FITS:
        gamma = yield from autocovariances(first_pass, order)
        penalty = 2 / draws.total if fitting.order is None else None  # that of AIC
        return _lag_moments(yule_walker(gamma, penalty), gamma, draws.total)
    length = min(int(draws.lengths.min()), max(PILOT // draws.chains, _SHORTEST_PILOT))
    pilot = draws.window(draws.lengths - length, draws.lengths)
    fit_columns = partial(_fit_pilot, fitting, min(order, (length - 1) // 2))
    moments: Floats = yield from ask(pilot, WholeColumns(pilot.lengths, fit_columns))
    return moments * first_pass.moments.scale**2


def _fit_pilot(fitting: Fitting, order: int, series: Floats) -> Floats:
    """The (3, parameter) `_lag_moments` of a (parameter, chain, draw) `series`, in its units.

    The fit has at most this `order`. The series is centred in place.
    """
    count = series[0].size
    series -= series.mean((1, 2), keepdims=True)
    sd = series.std((1, 2))
    series = np.nan_to_num(series / sd[:, None, None], posinf=0, neginf=0)
    penalty = 2 / count if fitting.order is None else None  # that of AIC
    fit = FITS[fitting.fit](series, order, penalty)
    gamma = auto_products(series, 0, order).sum(0) / count
    return _lag_moments(fit, gamma, count) * sd**2
