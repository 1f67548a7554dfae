"""The spectral density at 0 by autoregressions, averaged over their orders.

It is step 2 of the default estimator, in docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled, per_parameter_kernel

_PENALTY = 3.0  # for each coefficient, between AIC's and BIC's
_LEAST_INNOVATION = 1e-200
# The floor keeps a negligible weight from being subnormal, which is slow.
_LEAST_LOG_WEIGHT = -200.0
_TILE = 64  # parameters that are fitted side by side


class LogSpectrum(NamedTuple):
    """For each (level, parameter): the estimate, and its variance. Both are NaN for a constant."""

    log_spectrum: Floats
    noise: Floats


@per_parameter_kernel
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
    innovations, spectra = np.empty((2, lags, width))
    for level, (n, orders) in enumerate(zip(totals.tolist(), (highest + 1).tolist(), strict=True)):
        _every_order_loop(products[level], n, innovations[:orders], spectra[:orders])
        _averaging_loop(
            innovations[:orders], spectra[:orders], n, log_spectrum[level], noise[level]
        )
    return LogSpectrum(log_spectrum, noise)


@compiled
def _every_order_loop(products: Floats, n: int, innovations: Floats, spectra: Floats) -> None:
    """`_every_order` for the (lag, parameter) `products` of one level, a tile at a time."""
    orders, width = spectra.shape
    phi, earlier = np.empty((orders, _TILE)), np.empty((orders, _TILE))
    partial, phi_sum = np.empty(_TILE), np.empty(_TILE)
    for first in range(0, width, _TILE):
        used, at = np.uint64(min(_TILE, width - first)), np.uint64(first)
        for j in range(used):
            innovations[0, at + j] = variance = products[0, at + j] / n
            spectra[0, at + j], phi_sum[j] = variance if variance > _LEAST_INNOVATION else 0.0, 0.0
        for order in range(1, orders):
            for j in range(used):
                partial[j] = products[order, at + j]
            for i in range(order - 1):
                for j in range(used):
                    earlier[i, j] = phi[i, j]
                    partial[j] -= phi[i, j] * products[order - 1 - i, at + j]
            for j in range(used):
                before = innovations[order - 1, at + j]
                phi[order - 1, j] = partial[j] = partial[j] / (n * before)
                phi_sum[j] = phi_sum[j] * (1 - partial[j]) + partial[j]
                innovations[order, at + j] = innovation = before * (1 - partial[j] ** 2)
                fits = (innovation > _LEAST_INNOVATION) & (phi_sum[j] < 1)
                spectra[order, at + j] = innovation / (1 - phi_sum[j]) ** 2 if fits else 0.0
            for i in range(order - 1):
                for j in range(used):
                    phi[i, j] -= partial[j] * earlier[order - 2 - i, j]


@compiled
def _averaging_loop(
    innovations: Floats, spectra: Floats, n: int, log_spectrum: Floats, noise: Floats
) -> None:
    """`_averaged_over_orders` for one level. Orders count up to the first that was not fitted."""
    orders, width = spectra.shape
    half_costs, logs, inverses = np.empty(orders), np.empty(orders), np.empty(orders)
    for j in range(width):
        fitted, least_cost, inverse = 0, 0.0, 0.0
        while fitted < orders and spectra[fitted, j] > 0:
            log_innovation = np.log(innovations[fitted, j] / innovations[0, j])
            half_costs[fitted] = n / 2 * log_innovation + _PENALTY / 2 * fitted
            least_cost = min(least_cost, half_costs[fitted])
            unbiased = spectra[fitted, j] * (n / max(n - fitted - 1, 1))
            logs[fitted], inverses[fitted] = np.log(unbiased), inverse
            fitted, inverse = fitted + 1, inverse + 1 / unbiased
        total = shift = squares = within_orders = 0.0
        for k in range(fitted):
            weight = np.exp(max(least_cost - half_costs[k], _LEAST_LOG_WEIGHT))
            total += weight
            shift += weight * (logs[k] - logs[0])
            squares += weight * (logs[k] - logs[0]) ** 2
            within_orders += weight * spectra[k, j] * inverses[k]
        between_orders = squares / total - (shift / total) ** 2
        log_spectrum[j] = logs[0] + shift / total
        noise[j] = (2 + 4 * within_orders / total) / n + between_orders
