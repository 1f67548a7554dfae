"""Autoregressive fits that need the draws themselves: Burg, least squares and likelihood.

Each takes a centred series (parameter, chain, draw), the highest order, and the penalty per
coefficient that picks the order (None for the highest).
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.formulas.autoregression import Autoregression, from_partials

optimize = Lazy("scipy.optimize")


def _dot(left: Floats, right: Floats) -> Floats:
    """For each parameter, the sum of products of two (parameter, chain, draw) arrays."""
    return np.asarray(np.einsum("jct,jct->j", left, right))


def _burg_partials(series: Floats, order: int) -> Floats:
    """Burg's (lag, parameter) partial autocorrelations of a (parameter, chain, draw) series."""
    forward = backward = series
    partials = np.zeros((order, len(series)))
    for m in range(order):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = _dot(forward, forward) + _dot(backward, backward)
        partials[m] = np.nan_to_num(2 * _dot(forward, backward) / energy)
        reflection = partials[m, :, None, None]
        forward, backward = forward - reflection * backward, backward - reflection * forward
    return partials


def burg(series: Floats, order: int, penalty: float | None) -> Autoregression:
    """Burg's autoregressions, which minimise the forward and backward prediction errors.

    `series` is (parameter, chain, draw), and centred. The order, at most `order`, minimises ln σ² +
    `penalty`·order; with no penalty it is the highest.
    """
    return from_partials(_burg_partials(series, order), (series**2).mean((1, 2)), penalty)


def least_squares(series: Floats, order: int, penalty: float | None) -> Autoregression:
    """Autoregressions by least squares. Every order is compared on the same draws.

    `series` is (parameter, chain, draw), and centred. The order, at most `order`, minimises ln σ² +
    `penalty`·order; with no penalty it is the highest.
    """
    windows = sliding_window_view(series, order + 1, axis=-1)
    layout = [*range(order - 1, -1, -1), order]  # lags 1 to `order`, then the draw itself
    designs = (of_parameter[..., layout].reshape(-1, order + 1) for of_parameter in windows)
    products = np.stack([design.T @ design / len(design) for design in designs])
    products = products + 1e-12 * np.eye(order + 1)  # so that a constant series has a factor
    # The factor's last row holds what each further lag explains.
    factor = np.linalg.cholesky(products)
    explained = factor[:, -1, :-1]
    residual = np.cumsum(factor[:, -1, ::-1] ** 2, axis=1)[:, ::-1]
    orders = np.full(len(series), order)
    if penalty is not None:
        orders = np.argmin(np.log(residual) + penalty * np.arange(order + 1), axis=1)
    kept = np.where(np.arange(order) < orders[:, None], explained, 0.0)
    phi = np.linalg.solve(factor[:, :-1, :-1].transpose(0, 2, 1), kept[..., None])[..., 0]
    return Autoregression(phi.T, residual[np.arange(len(series)), orders], orders)


def likelihood(series: Floats, order: int, penalty: float | None) -> Autoregression:
    """Autoregressions by exact Gaussian maximum likelihood, at the order that `burg` picks.

    `series` is (parameter, chain, draw), and centred. `order` and `penalty` are for Burg's fit,
    which is also the starting point.
    """
    start = burg(series, order, penalty)
    partials = _burg_partials(series, len(start.coefficients))
    phi, innovation = np.zeros_like(start.coefficients), start.innovation.copy()
    for j in np.flatnonzero((start.order > 0) & (start.innovation > 0)):
        its_order = start.order[j]
        phi[:its_order, j], innovation[j] = _maximise(series[j], partials[:its_order, j])
    return Autoregression(phi, innovation, start.order)


def _maximise(chains: Floats, partials: Floats) -> tuple[Floats, float]:
    """The maximum likelihood coefficients and innovation variance of (chain, draw) `chains`.

    The search starts from the partial autocorrelations `partials`. It moves their arctanh, so that
    every model it tries is stationary.
    """
    n = chains.shape[1]
    lags = np.arange(len(partials) + 1)
    # Box & Jenkins, appendix 7.4: the exact sum of squares is a quadratic form in (1, -φ).
    form = np.array(
        [[(chains[:, i : n - k] * chains[:, k : n - i]).sum() for k in lags] for i in lags]
    )
    form /= chains.size

    def model(free: Floats) -> tuple[Floats, float]:
        """The coefficients and innovation variance at the partial autocorrelations tanh(free)."""
        phi = from_partials(np.tanh(free)[:, None], np.ones(1), None).coefficients[:, 0]
        return phi, float(np.append(1, -phi) @ form @ np.append(1, -phi))

    def deviance(free: Floats) -> float:
        """-2 log likelihood for each draw, up to a constant, of `model(free)`."""
        log_det = 2 * lags[1:] @ np.log(np.cosh(free))
        _, innovation = model(free)
        return float(np.log(max(innovation, 1e-300)) + log_det / n)

    start = np.arctanh(np.clip(partials, -1 + 1e-9, 1 - 1e-9))
    best = optimize.minimize(deviance, start, method="BFGS", options={"gtol": 1e-7})
    return model(best.x)


FITS: dict[str, Callable[[Floats, int, float | None], Autoregression]] = {
    "burg": burg,
    "ols": least_squares,
    "mle": likelihood,
}
