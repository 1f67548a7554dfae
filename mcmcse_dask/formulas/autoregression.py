"""Autoregressive fits, vectorised over parameters (always the last axis)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Floats, Ints


@dataclass(frozen=True)
class Autoregression:
    """An autoregression for each parameter, with its `order` and `innovation` variance.

    `coefficients` is (lag, parameter), and 0 past each parameter's order.
    """

    coefficients: Floats
    innovation: Floats
    order: Ints

    def variance(self, n: int | Ints) -> Floats:
        """Each parameter's Σ_jj, σ²/(1 - Σφ)², with σ² corrected for a fit to `n` draws."""
        unbiased = self.innovation * n / np.maximum(n - self.order - 1, 1)
        return np.asarray(unbiased / (1 - self.coefficients.sum(0)) ** 2)

    def lag_sums(self, gamma: Floats, variance: Floats) -> Floats:
        """2·S1 and 2·S2 of each model, as (2, parameter), where S_q = Σ k^q·γ(k) over k ≥ 1.

        `gamma` is the (lag, parameter) autocovariances, and `variance` is Σ_jj. The infinite sums
        follow in closed form from the recursion γ(k) = Σ φ_i·γ(k - i).
        """
        phi = self.coefficients
        i = np.arange(1, len(phi) + 1)[:, None]
        ahead = np.maximum(i - np.arange(len(phi)), 0)  # i - k, for the lags k below each i
        first_gammas = gamma[: len(phi)]
        one_less_sum = 1 - phi.sum(0)
        s0 = (variance - gamma[0]) / 2
        s1 = (phi * (ahead @ first_gammas + i * s0)).sum(0) / one_less_sum
        s2 = (phi * (ahead**2 @ first_gammas + 2 * i * s1 + i**2 * s0)).sum(0) / one_less_sum
        return 2 * np.stack([s1, s2])


def highest_order(n: int) -> int:
    """The longest autoregression that AIC considers for n draws."""
    return max(0, min(n - 1, int(10 * np.log10(max(n, 1)))))


def _raise_order(phi: Floats, order: int, partial: Floats) -> None:
    """Levinson's step: take (lag, parameter) coefficients `phi` from `order` to one more.

    `partial` is the partial autocorrelation at the new lag. `phi` is changed in place.
    """
    phi[:order] -= partial * phi[:order][::-1]
    phi[order] = partial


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
    """The autoregressions that R's mcmcse fits to (lag, parameter) autocovariances of `n` draws.

    A parameter's order grows until a partial autocorrelation is not significant at 5%. The
    recursion departs from Levinson's at order 3, so it is only for ``rule="mcmcse"``.
    """
    width = gamma.shape[1]
    phi = np.zeros_like(gamma[1:])
    # A second recursion runs one order behind, with the opposite sign and its own error variance.
    trailing = np.zeros_like(gamma[1:])
    divisor = innovation = gamma[0]
    order = np.zeros(width, np.int64)
    growing = np.ones(width, bool)
    for m in range(len(phi)):
        if m:
            earlier = trailing[: m - 1]
            unexplained = gamma[m] + (earlier * gamma[m - 1 : 0 : -1]).sum(0)
            reflection = -unexplained / divisor
            step = reflection * earlier[::-1]
            if len(step) % 2:
                step[len(step) // 2] = 0  # Levinson's recursion would update the middle one too.
            earlier += step
            trailing[m - 1] = reflection
            divisor = divisor + reflection * unexplained
        partial = (gamma[m + 1] - (phi[:m] * gamma[m:0:-1]).sum(0)) / divisor
        growing &= np.abs(partial) > ndtri(0.975) / np.sqrt(n)
        partial = np.where(growing, partial, 0.0)
        phi[:m] += np.where(growing, partial * trailing[:m][::-1], 0.0)
        phi[m] = partial
        innovation = innovation * (1 - partial**2)
        order[growing] += 1
    return Autoregression(phi, innovation, order)
