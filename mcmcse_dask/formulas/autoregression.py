"""Autoregressive fits, vectorised over parameters (always the last axis)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Autoregression:
    """Coefficients (lag, parameter), zero past each order, and the innovation variance."""

    coefficients: Floats
    innovation: Floats
    order: Ints

    def variance(self, n: int | Ints) -> Floats:
        """Σ_j, the spectral density at zero, with the usual allowance for the fit."""
        unbiased = self.innovation * n / np.maximum(n - self.order - 1, 1)
        return np.asarray(unbiased / (1 - self.coefficients.sum(0)) ** 2)

    def lag_sums(self, gamma: Floats, variance: Floats) -> Floats:
        """2·Σ k·γ(k) and 2·Σ k²·γ(k) over all k ≥ 1, stacked."""
        phi = self.coefficients
        i = np.arange(1, len(phi) + 1)[:, None]
        ahead = np.maximum(i - np.arange(len(phi)), 0)
        near, rest = gamma[: len(phi)], 1 - phi.sum(0)
        s0 = (variance - gamma[0]) / 2
        s1 = (phi * (ahead @ near + i * s0)).sum(0) / rest
        s2 = (phi * (ahead**2 @ near + 2 * i * s1 + i**2 * s0)).sum(0) / rest
        return 2 * np.stack([s1, s2])


def highest_order(n: int) -> int:
    """The longest autoregression that AIC considers for n draws."""
    return max(0, min(n - 1, int(10 * np.log10(max(n, 1)))))


def _raise_order(phi: Floats, m: int, partial: Floats) -> None:
    """Levinson's step, in place, from m (lag, parameter) coefficients `phi` to m + 1."""
    phi[:m] -= partial * phi[:m][::-1]
    phi[m] = partial


def partial_autocorrelations(gamma: Floats) -> Floats:
    """The partial autocorrelations at lags 1, 2, ..., from (lag, parameter) autocovariances.

    One that is not between -1 and 1, as for a series with no noise, is taken as 0.
    """
    partials, phi = np.zeros((2, len(gamma) - 1, gamma.shape[1]))
    innovation = gamma[0]
    for m in range(len(partials)):
        unexplained = gamma[m + 1] - (phi[:m] * gamma[m:0:-1]).sum(0)
        np.divide(unexplained, innovation, out=partials[m], where=np.abs(unexplained) < innovation)
        _raise_order(phi, m, partials[m])
        innovation = innovation * (1 - partials[m] ** 2)
    return partials


def from_partials(partials: Floats, gamma0: Floats, penalty: float | None) -> Autoregression:
    """The model with these (lag, parameter) partial autocorrelations, and the variance `gamma0`.

    Its order minimises ln σ² + penalty·order, or is the highest if there is no penalty.
    """
    # The innovation variance at each order, as a share of the series' variance.
    unexplained = np.cumprod(np.vstack([np.ones_like(gamma0), 1 - partials**2]), axis=0)
    order = np.full(len(gamma0), len(partials))
    if penalty is not None:
        costs = np.log(unexplained) + penalty * np.arange(len(unexplained))[:, None]
        order = np.argmin(costs, axis=0)
    phi = np.zeros((int(order.max(initial=0)), len(order)))
    for m in range(len(phi)):
        _raise_order(phi, m, np.where(m < order, partials[m], 0))
    return Autoregression(phi, gamma0 * unexplained[order, np.arange(len(order))], order)


def yule_walker(gamma: Floats, penalty: float | None) -> Autoregression:
    """The fit to (lag, parameter) autocovariances. For AIC on n draws, the `penalty` is 2/n."""
    return from_partials(partial_autocorrelations(gamma), gamma[0], penalty)


def mcmcse_fit(gamma: Floats, n: int) -> Autoregression:
    """The fit behind ``rule="mcmcse"``, and no other: it departs from Levinson's at order 3."""
    phi, back = np.zeros_like(gamma[1:]), np.zeros_like(gamma[1:])
    divisor, innovation = gamma[0], gamma[0]
    order, going = np.zeros(gamma.shape[1], np.int64), np.ones(gamma.shape[1], bool)
    for m in range(len(phi)):
        if m:
            known = back[: m - 1]
            gap = gamma[m] + (known * gamma[m - 1 : 0 : -1]).sum(0)
            reflection = -gap / divisor
            step = reflection * known[::-1]
            if len(step) % 2:
                step[len(step) // 2] = 0
            known += step
            back[m - 1], divisor = reflection, divisor + reflection * gap
        partial = (gamma[m + 1] - (phi[:m] * gamma[m:0:-1]).sum(0)) / divisor
        going &= np.abs(partial) > ndtri(0.975) / np.sqrt(n)
        partial = np.where(going, partial, 0.0)
        phi[:m] += np.where(going, partial * back[:m][::-1], 0.0)
        phi[m], innovation, order = partial, innovation * (1 - partial**2), order + going
    return Autoregression(phi, innovation, order)
