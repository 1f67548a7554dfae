"""The batch size with the least squared error, by autoregressions (Andrews 1991)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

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
        return self.order is None and self.fit == YULE_WALKER

    def pooled(self, ratio: Floats, heft: Floats | float, usable: Bools) -> Floats:
        """The root mean square over the usable parameters, weighted by `heft` and `weights`."""
        given = np.ones(len(ratio)) if self.weights is None else self.weights
        weights = np.asarray(given, float).ravel()
        valid = np.isfinite(weights) & (weights >= 0)
        if weights.shape != ratio.shape or not valid.all() or not weights.any():
            raise InputError(
                f"weights must be {len(ratio)} numbers, none negative and not all zero."
            )
        weights = np.where(usable, np.nan_to_num(weights * heft), 0.0)
        return np.nan_to_num(np.sqrt([weights @ ratio**2 / weights.sum()]))


def fitted_sizes(
    first_pass: FirstPass, window: LagWindow, rule: SizeRule, shared: bool, fitting: Fitting
) -> Analysis[Floats]:
    draws, n, usable = first_pass.draws, first_pass.draws.length, first_pass.usable
    p = int(usable.sum()) if shared else 1
    variance, *sums = (
        yield from _like_r(first_pass, p) if rule.like_r else _fitted(first_pass, fitting)
    )
    if rule.first_order and window.exponent != 1:
        window = TRIANGLE
    ratio = np.nan_to_num(sums[window.exponent - 1] / variance)
    if shared:
        # α = Σ v·(2S)²/Σ v·Σ² is a mean of squared ratios, weighted by v·Σ² in the user's units.
        relative = first_pass.sd / np.nanmax(first_pass.masked(first_pass.sd))
        heft = 1.0 if rule.automatic else (variance * relative**2) ** 2
        ratio = fitting.pooled(ratio, heft, usable)
    size = batch_sizes.optimal_size(window, ratio, draws.total if rule.automatic else n)
    most = n // FEWEST_BATCHES if n > FEWEST_BATCHES else n // 2
    return np.maximum(np.minimum(size, min(most, n // (p + 1) if rule.like_r else n)), 1)


def _moments(fit: Autoregression, gamma: Floats, n: int) -> Floats:
    """Σ_j, 2·S1 and 2·S2 of each parameter's autoregression."""
    variance = fit.variance(n)
    return np.vstack([variance, fit.lag_sums(gamma, variance)])


def _like_r(first_pass: FirstPass, p: int) -> Analysis[Floats]:
    draws, n = first_pass.draws, first_pass.draws.length
    pilot, origin = draws.window(draws.lengths - PILOT, draws.lengths), first_pass.moments.mean
    if pilot.total < draws.total:
        origin = (yield from ask(pilot, MomentsReduction(pilot.lengths))).mean
    statistic = AutoProducts(origin, first_pass.moments.scale, min(p, highest_order(n)))
    gamma = (yield from ask(pilot, statistic)) / pilot.total
    return _moments(mcmcse_fit(gamma, n), gamma, n)


def _fitted(first_pass: FirstPass, fitting: Fitting) -> Analysis[Floats]:
    draws = first_pass.draws
    order = highest_order(draws.length) if fitting.order is None else fitting.order
    if fitting.fit not in FITS:
        gamma = yield from autocovariances(first_pass, order)
        fit = yule_walker(gamma, 2 / draws.total if fitting.order is None else None)
        return _moments(fit, gamma, draws.total)
    length = min(int(draws.lengths.min()), max(PILOT // draws.chains, _SHORTEST_PILOT))
    pilot = draws.window(draws.lengths - length, draws.lengths)
    fitted = partial(_fit_pilot, fitting, min(order, (length - 1) // 2))
    moments: Floats = yield from ask(pilot, WholeColumns(pilot.lengths, fitted))
    return moments * first_pass.moments.scale**2


def _fit_pilot(fitting: Fitting, order: int, series: Floats) -> Floats:
    count = series[0].size
    series -= series.mean((1, 2), keepdims=True)
    sd = series.std((1, 2))
    series = np.nan_to_num(series / sd[:, None, None], posinf=0, neginf=0)
    fit = FITS[fitting.fit](series, order, 2 / count if fitting.order is None else None)
    return _moments(fit, auto_products(series, 0, order).sum(0) / count, count) * sd**2
