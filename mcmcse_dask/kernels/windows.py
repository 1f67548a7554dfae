"""Lag windows, and the filters that apply them along a series (laid out as in `lags`)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled


@dataclass(frozen=True)
class LagWindow:
    """A weight w(k/b) on lag k, and its batch size, constant · (α(q)·n)^(1/(2q + 1))."""

    weight: Callable[[Floats], Floats]
    exponent: int
    constant: float
    support: int = 1

    def taps(self, size: int, lags: int) -> Floats:
        """The weights of lags 0 to `lags`. A size of 1 keeps lag 0 alone."""
        u = np.arange(lags + 1) / size
        return np.where(u < (self.support if size > 1 else 1), self.weight(u), 0.0)


def _triangle(u: Floats) -> Floats:
    return 1 - u


def _cosine(u: Floats) -> Floats:
    return (1 + np.cos(np.pi * u)) / 2


def _parzen(u: Floats) -> Floats:
    return np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)


def _quadratic_spectral(u: Floats) -> Floats:
    y = np.maximum(6 * np.pi * u / 5, 1e-300)
    # The closed form cancels near 0, where the series is exact to rounding.
    wide = np.maximum(y, 1e-2)
    closed = 3 * (np.sin(wide) / wide - np.cos(wide)) / wide**2
    return np.where(y < 1e-2, 1 - y**2 / 10 + y**4 / 280, closed)


WINDOWS = {
    "bm": LagWindow(_triangle, 1, 1.0),
    "obm": LagWindow(_triangle, 1, 1.5 ** (1 / 3)),
    "bartlett": LagWindow(_triangle, 1, 1.5 ** (1 / 3)),
    "tukey": LagWindow(_cosine, 2, 1.7462),
    "parzen": LagWindow(_parzen, 2, 2.6614),
    "qs": LagWindow(_quadratic_spectral, 2, 1.3221, support=100),
}


@compiled
def moving_sums(series: Floats, halo: int, sizes: Ints) -> Floats:
    """The sum of the last b draws, at each draw after the halo."""
    width, chains, draws = series.shape
    sums = np.empty((width, chains, draws - halo))
    for j in range(width):
        for chain in range(chains):
            entering, leaving = series[j, chain, halo:], series[j, chain, halo - sizes[j] :]
            out, total = sums[j, chain], 0.0
            for t in range(sizes[j]):
                total += leaving[t]
            for t in range(len(out)):
                total += entering[t] - leaving[t]
                out[t] = total
    return sums


@compiled
def cosine_filter(series: Floats, halo: int, sizes: Ints) -> Floats:
    """x_t/2 + Σ w(k/b)·x_(t-k) for Tukey's window, from a moving sum and a rotating one."""
    width, chains, draws = series.shape
    filtered = np.empty((width, chains, draws - halo))
    for j in range(width):
        size = sizes[j]
        turn = complex(np.cos(np.pi / size), np.sin(np.pi / size))
        for chain in range(chains):
            entering, leaving = series[j, chain, halo:], series[j, chain, halo - size :]
            out, total, rotating = filtered[j, chain], 0.0, 0j
            for t in range(size):
                total += leaving[t]
                rotating = rotating * turn + leaving[t]
            for t in range(len(out)):
                total += entering[t] - leaving[t]
                # A draw that leaves has turned by π, so adding it takes it out.
                rotating = rotating * turn + (entering[t] + leaving[t])
                out[t] = (total + rotating.real - entering[t]) / 2
    return filtered


def fourier_filter(window: LagWindow, series: Floats, halo: int, sizes: Ints) -> Floats:
    """x_t/2 + Σ w(k/b)·x_(t-k) for any window."""
    draws = series.shape[2]
    distinct, which = np.unique(sizes, return_inverse=True)
    taps = np.stack([window.taps(size, halo) for size in distinct])
    taps[:, 0] /= 2
    length = fft.next_fast_len(draws, real=True)
    spectrum = fft.rfft(series, length)
    spectrum *= fft.rfft(taps, length)[which, None]
    filtered: Floats = fft.irfft(spectrum, length, overwrite_x=True)[..., halo:draws]
    return filtered
