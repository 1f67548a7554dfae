"""The spectral density at 0 by autoregressions, averaged over their orders.

It is step 2 of the default estimator, in docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel

_PENALTY = 3.0  # for each coefficient, between AIC's and BIC's
_LEAST_INNOVATION = 1e-200
# The floor keeps a negligible weight from being subnormal, which is slow.
_LEAST_LOG_WEIGHT = -200.0
_TILE = 64  # parameters that are fitted side by side


class LogSpectrum(NamedTuple):
    """For each (level, parameter): the estimate, and its variance. Both are NaN for a constant."""

    log_spectrum: Floats
    noise: Floats


@kernel
def averaged_autoregressions(products: Floats, totals: Ints, highest: Ints) -> LogSpectrum:
    """The log of the spectral density at 0, from (level, lag, parameter) sums of lag `products`.

    Each level has its one of `totals` values, and is fitted up to its `highest` order.
    """
    n = totals[:, None]
    autocovariances = products.swapaxes(0, 1)[: highest.max() + 1] / n
    innovations, spectra = _every_order(autocovariances, highest[:, None])
    log_spectrum, noise = _averaged_over_orders(innovations, spectra, n)
    fitted = spectra[0] > 0
    return LogSpectrum(np.where(fitted, log_spectrum, np.nan), np.where(fitted, noise, np.nan))


def _every_order(gamma: Floats, highest: Ints) -> tuple[Floats, Floats]:
    """The autoregressions of every order, by Levinson's recursion on autocovariances `gamma`.

    `gamma` is (lag, level, parameter), and each level goes up to its `highest` order. It returns
    the innovation variance and the spectral density at 0, each as (order, level, parameter). From
    an order that cannot be fitted, both are 0.
    """
    innovations, spectra = np.zeros(gamma.shape), np.zeros(gamma.shape)
    phi = np.zeros(gamma.shape)
    innovation = gamma[0]
    phi_sum = np.zeros(gamma.shape[1:])
    fitted = np.ones(gamma.shape[1:], bool)
    for order in range(len(gamma)):
        if order:
            earlier = phi[: order - 1]
            predicted = np.einsum("ilj,ilj->lj", earlier, gamma[order - 1 : 0 : -1])
            partial = (gamma[order] - predicted) / innovation
            earlier -= partial * earlier[::-1]
            phi[order - 1] = partial
            phi_sum = phi_sum * (1 - partial) + partial
            innovation = innovation * (1 - partial**2)
        fitted &= (innovation > _LEAST_INNOVATION) & (phi_sum < 1) & (order <= highest)
        np.copyto(innovations[order], innovation, where=fitted)
        np.copyto(spectra[order], innovation / (1 - phi_sum) ** 2, where=fitted)
    return innovations, spectra


def _averaged_over_orders(innovations: Floats, spectra: Floats, n: Ints) -> tuple[Floats, Floats]:
    """The log of the spectral density at 0, averaged over the orders, and its variance.

    The first two arguments are from `_every_order`, of `n` means. An order's weight is
    exp(-cost/2), where the cost is n·ln(innovation) + penalty·order.
    """
    order = np.arange(len(spectra), dtype=float)[:, None, None]
    fitted = spectra > 0
    logs, inverses, weights = np.zeros((3, *spectra.shape))
    # `weights` first holds the log innovations, which saves an array.
    np.log(innovations / innovations[0], out=weights, where=fitted)
    half_cost = n / 2 * weights + _PENALTY / 2 * order
    np.exp(np.maximum(half_cost.min(0) - half_cost, _LEAST_LOG_WEIGHT), out=weights, where=fitted)
    weights /= weights.sum(0)
    unbiased = spectra * (n / np.maximum(n - order - 1, 1))
    np.log(unbiased, out=logs, where=fitted)
    mean = np.einsum("olj,olj->lj", weights, logs)
    between_orders = np.einsum("olj,olj->lj", weights, (logs - mean) ** 2)
    # Given its order k, ln S_k has the variance (2 + 4·S_k·Σ 1/S_i)/n, summed over i < k.
    for k in range(1, len(spectra)):
        inverses[k] = inverses[k - 1] + 1 / np.where(fitted[k], unbiased[k - 1], 1)
    within_orders = (2 + 4 * np.einsum("olj,olj,olj->lj", weights, spectra, inverses)) / n
    return mean, within_orders + between_orders


@averaged_autoregressions.fast
def _fast_averaged_autoregressions(products: Floats, totals: Ints, highest: Ints) -> LogSpectrum:
    levels, lags, width = products.shape
    log_spectrum, noise = np.empty((2, levels, width))
    innovations, spectra = np.empty((2, lags, _TILE))
    _fitting_loop(products, totals, highest, innovations, spectra, log_spectrum, noise)
    return LogSpectrum(log_spectrum, noise)


@compiled
def _fitting_loop(
    products: Floats,
    totals: Ints,
    highest: Ints,
    innovations: Floats,
    spectra: Floats,
    log_spectrum: Floats,
    noise: Floats,
) -> None:
    """Fill in a `LogSpectrum`. `innovations` and `spectra` are room for (order, tile) values."""
    levels, _, width = products.shape
    for level in range(levels):
        n, orders = totals[level], highest[level] + 1
        for first in range(0, width, _TILE):
            count = min(_TILE, width - first)
            _fit_tile(products[level], first, count, n, orders, innovations, spectra)
            for j in range(count):
                mean, variance = _average_of(innovations, spectra, j, n, orders)
                log_spectrum[level, first + j], noise[level, first + j] = mean, variance


@inlined
def _fit_tile(
    products: Floats,
    first: int,
    count: int,
    n: int,
    orders: int,
    innovations: Floats,
    spectra: Floats,
) -> None:
    """`_every_order` for `count` parameters from `first` on, whose steps are taken side by side."""
    gamma, phi, earlier = (
        np.empty((orders, _TILE)),
        np.empty((orders, _TILE)),
        np.empty((orders, _TILE)),
    )
    partial, phi_sum = np.empty(_TILE), np.empty(_TILE)
    for lag in range(orders):
        for j in range(count):
            gamma[lag, j] = products[lag, np.uint64(first + j)] / n
    for j in range(count):
        innovations[0, j], phi_sum[j] = gamma[0, j], 0.0
        spectra[0, j] = gamma[0, j] if gamma[0, j] > _LEAST_INNOVATION else 0.0
    for order in range(1, orders):
        for j in range(count):
            partial[j] = gamma[order, j]
        for i in range(order - 1):
            for j in range(count):
                earlier[i, j] = phi[i, j]
                partial[j] -= phi[i, j] * gamma[order - 1 - i, j]
        for j in range(count):
            phi[order - 1, j] = partial[j] = partial[j] / innovations[order - 1, j]
            phi_sum[j] = phi_sum[j] * (1 - partial[j]) + partial[j]
        for i in range(order - 1):
            for j in range(count):
                phi[i, j] -= partial[j] * earlier[order - 2 - i, j]
        for j in range(count):
            innovations[order, j] = innovation = innovations[order - 1, j] * (1 - partial[j] ** 2)
            fitted = spectra[order - 1, j] > 0 and innovation > _LEAST_INNOVATION and phi_sum[j] < 1
            spectra[order, j] = innovation / (1 - phi_sum[j]) ** 2 if fitted else 0.0


@inlined
def _average_of(
    innovations: Floats, spectra: Floats, j: int, n: int, orders: int
) -> tuple[float, float]:
    """`_averaged_over_orders` for parameter j of a tile, as running sums."""
    total = gaps = squares = within = inverses = least_cost = 0.0
    first_log = np.nan
    for order in range(orders):
        if not spectra[order, j] > 0:
            break
        half_cost = n / 2 * np.log(innovations[order, j] / innovations[0, j]) + _PENALTY / 2 * order
        weight = np.exp(max(-abs(half_cost - least_cost), _LEAST_LOG_WEIGHT))
        if half_cost < least_cost:  # This order is the best so far, and the others are rescaled.
            total, gaps, squares, within = (
                total * weight,
                gaps * weight,
                squares * weight,
                within * weight,
            )
            least_cost, weight = half_cost, 1.0
        unbiased = spectra[order, j] * (n / max(n - order - 1, 1))
        if not order:
            first_log = np.log(unbiased)
        gap = np.log(unbiased) - first_log
        total, gaps, squares = total + weight, gaps + weight * gap, squares + weight * gap**2
        within += weight * spectra[order, j] * inverses
        inverses += 1 / unbiased
    shift = gaps / total
    return first_log + shift, (2 + 4 * within / total) / n + (squares / total - shift**2)
