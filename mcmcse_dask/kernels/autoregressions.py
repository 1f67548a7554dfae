"""The spectral density at 0 by autoregressions, averaged over their orders.

It is step 2 of the default estimator, in docs/methods.md.
"""

from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels import elementary
from mcmcse_dask.kernels.compiled import compiled_sum, inlined, per_parameter_kernel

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

    The coefficients of the latest order are `phi`, of which the last is the partial autocorrelation
    (`pacf`). Its density is the innovation variance over (1 - Σ phi)², and 1 - Σ phi is the product
    of 1 - pacf over the orders so far.
    """
    innovations, spectra = np.zeros(gamma.shape), np.zeros(gamma.shape)
    phi = np.zeros(gamma.shape)
    innovation = gamma[0]
    one_less_phi_sum = np.ones(gamma.shape[1:])
    fitted = np.ones(gamma.shape[1:], bool)
    for order in range(len(gamma)):
        if order:
            earlier = phi[: order - 1]
            predicted = np.einsum("ilj,ilj->lj", earlier, gamma[order - 1 : 0 : -1])
            pacf = (gamma[order] - predicted) / innovation
            earlier -= pacf * earlier[::-1]
            phi[order - 1] = pacf
            one_less_phi_sum *= 1 - pacf
            innovation = innovation * (1 - pacf**2)
        fitted &= (innovation > _LEAST_INNOVATION) & (one_less_phi_sum > 0) & (order <= highest)
        np.copyto(innovations[order], innovation, where=fitted)
        np.copyto(spectra[order], innovation / one_less_phi_sum**2, where=fitted)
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
    unbiased = spectra * (n / np.maximum(n - order - 1, 1))  # allowing for the fitted terms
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
    result = LogSpectrum(*np.empty((2, len(products), products.shape[2])))
    _autoregressions_loop(np.ascontiguousarray(products), totals, highest, *result)
    return result


@compiled_sum
def _autoregressions_loop(
    products: Floats, totals: Ints, highest: Ints, log_spectrum: Floats, noise: Floats
) -> None:
    """Fill in a `LogSpectrum`. Each step of this loop takes a `_TILE` of parameters at once."""
    levels, lags, width = products.shape
    gamma = np.zeros((lags, _TILE))
    for level in range(levels):
        n, orders = totals[level], highest[level] + 1
        for first in range(0, width, _TILE):
            used = min(_TILE, width - first)
            for lag in range(orders):
                for j in range(used):
                    gamma[lag, j] = products[level, lag, np.uint64(first + j)] / n
            innovations, spectra = _fit_tile(gamma, orders, used)
            means, variances = _average_tile(_weigh_tile(innovations, n, used), spectra, n, used)
            for j in range(used):
                is_fitted = spectra[0, j] > 0
                log_spectrum[level, first + j] = means[j] if is_fitted else np.nan
                noise[level, first + j] = variances[j] if is_fitted else np.nan


@inlined
def _fit_tile(gamma: Floats, orders: int, used: int) -> tuple[Floats, Floats]:
    """`_every_order` for the (lag, parameter) autocovariances of the `used` columns of a tile.

    At order k, Levinson's recursion takes three steps from the innovation variance v and the
    coefficients φ of order k - 1:

        pacf = (γ_k - Σ φ_i·γ_(k-i))/v
        v    = v·(1 - pacf²), since the new lag explains the share pacf² of what was left
        φ_i  = φ_i - pacf·φ_(k-i) for i < k, and φ_k = pacf
    """
    innovations, spectra = np.empty((orders, _TILE)), np.empty((orders, _TILE))
    phi, earlier = np.empty((orders, _TILE)), np.empty((orders, _TILE))
    pacf, one_less_phi_sum, innovation = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for j in range(used):
        innovation[j] = gamma[0, j] if gamma[0, j] > _LEAST_INNOVATION else 0.0
        innovations[0, j] = spectra[0, j] = innovation[j]
        one_less_phi_sum[j] = 1.0
    for order in range(1, orders):
        for j in range(used):
            pacf[j] = gamma[order, j]  # It holds its numerator, until the division below.
        for i in range(order - 1):
            for j in range(used):
                earlier[i, j] = phi[i, j]
                pacf[j] -= phi[i, j] * gamma[order - 1 - i, j]
        for j in range(used):
            phi[order - 1, j] = pacf[j] = pacf[j] / innovation[j]
            one_less_phi_sum[j] *= 1 - pacf[j]
            next_innovation = innovation[j] * (1 - pacf[j] ** 2)
            fits = (next_innovation > _LEAST_INNOVATION) & (one_less_phi_sum[j] > 0)
            innovations[order, j] = innovation[j] = next_innovation if fits else 0.0
            spectra[order, j] = next_innovation / one_less_phi_sum[j] ** 2 if fits else 0.0
        for i in range(order - 1):
            for j in range(used):
                phi[i, j] -= pacf[j] * earlier[order - 2 - i, j]
    return innovations, spectra


@inlined
def _weigh_tile(innovations: Floats, n: int, used: int) -> Floats:
    """The weight of each (order, parameter), over that of the best order; 0 if it has no fit."""
    half_costs, weights = np.empty(innovations.shape), np.empty(innovations.shape)
    least = np.zeros(_TILE)
    for k in range(len(innovations)):
        for j in range(used):
            share = innovations[k, j] / innovations[0, j] if innovations[k, j] > 0 else 1.0
            half_costs[k, j] = half_cost = n / 2 * elementary.log(share) + _PENALTY / 2 * k
            least[j] = min(half_cost, least[j])
    for k in range(len(innovations)):
        for j in range(used):
            weight = elementary.exp(max(least[j] - half_costs[k, j], _LEAST_LOG_WEIGHT))
            weights[k, j] = weight if innovations[k, j] > 0 else 0.0
    return weights


@inlined
def _average_tile(weights: Floats, spectra: Floats, n: int, used: int) -> tuple[Floats, Floats]:
    """`_averaged_over_orders` for a tile, given the `weights`. Logs are taken about order 0's."""
    origin, total, shift = np.empty(_TILE), np.zeros(_TILE), np.zeros(_TILE)
    squares, inverses, within = np.zeros(_TILE), np.zeros(_TILE), np.zeros(_TILE)
    for j in range(used):
        origin[j] = elementary.log(max(spectra[0, j], _LEAST_INNOVATION))
    for k in range(len(spectra)):
        correction = n / max(n - k - 1, 1)
        for j in range(used):
            unbiased = spectra[k, j] * correction if spectra[k, j] > 0 else 1.0
            gap = elementary.log(unbiased) - origin[j]
            total[j] += weights[k, j]
            shift[j] += weights[k, j] * gap
            squares[j] += weights[k, j] * gap * gap
            within[j] += weights[k, j] * spectra[k, j] * inverses[j]
            inverses[j] += 1 / unbiased
    means, variances = np.empty(_TILE), np.empty(_TILE)
    for j in range(used):
        between_orders = squares[j] / total[j] - (shift[j] / total[j]) ** 2
        means[j] = origin[j] + shift[j] / total[j]
        variances[j] = (2 + 4 * within[j] / total[j]) / n + between_orders
    return means, variances
