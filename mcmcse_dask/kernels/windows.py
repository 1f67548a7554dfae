"""Lag windows, and the filters that apply them along a series.

A series is (parameter, chain, draw). Its first `halo` draws, or the `reach` at either end, are only
there as neighbours of the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.kernels.compiled import compiled, kernel

fft = Lazy("scipy.fft")

# What is transformed at once: little enough for the cache, in rows enough to vectorise.
_VALUES_AT_ONCE, _ROWS_AT_ONCE = 1 << 16, 4


@dataclass(frozen=True)
class LagWindow:
    """A weight w(u) on lag k = u·b, and its batch size, constant · (α(q)·n)^(1/(2q + 1)).

    `exponent` is q, for which 1 - w(u) grows as u^q from 0. The weight is 0 from u = `support`.
    """

    weight: Callable[[Floats], Floats]
    exponent: int
    constant: float
    support: int = 1

    def __post_init__(self) -> None:
        if self.exponent not in (1, 2):
            raise ValueError("The rules for a batch size know the exponents 1 and 2 only.")

    def taps(self, size: float, lags: int) -> Floats:
        """The weights of lags 0 to `lags`. A size of 1 keeps lag 0 alone."""
        u = np.arange(lags + 1) / size
        return np.where(u < (self.support if size > 1 else 1), self.weight(u), 0.0)


def _triangle(u: Floats) -> Floats:
    return 1 - u


# The constants are those of Flegal & Jones (2010): overlapping batches have 2/3 the variance.
BATCHES = LagWindow(_triangle, exponent=1, constant=1.0)
TRIANGLE = LagWindow(_triangle, exponent=1, constant=1.5 ** (1 / 3))


def fourier_filter(window: LagWindow, series: Floats, reach: int, sizes: Ints | Floats) -> Floats:
    """Σ w(|k|/b)·x_(t-k) over both sides of each draw, by FFT, for any window.

    `series` is (parameter, chain, draw), and b is each parameter's size among `sizes`. The `reach`
    draws at either end are only there as the neighbours of the rest.
    """
    width, chains, draws = series.shape
    length = fft.next_fast_len(draws, real=True)
    filtered = np.empty((width, chains, draws - 2 * reach))
    step = max(_VALUES_AT_ONCE // (chains * length), _ROWS_AT_ONCE)
    for size in np.unique(sizes):
        taps, which = window.taps(size, reach), np.flatnonzero(sizes == size)
        response = fft.rfft(np.concatenate([taps[:0:-1], taps]), length)
        for rows in np.split(which, range(step, len(which), step)):
            spectrum = fft.rfft(series[rows], length, overwrite_x=True)
            spectrum *= response
            filtered[rows] = fft.irfft(spectrum, length, overwrite_x=True)[..., 2 * reach : draws]
    return filtered


def _tukey(u: Floats) -> Floats:
    return (1 + np.cos(np.pi * u)) / 2


# The constant is that of Andrews (1991).
COSINE = LagWindow(_tukey, exponent=2, constant=1.7462)


@kernel
def moving_sums(series: Floats, halo: int, sizes: Ints) -> Floats:
    """At each draw after the `halo`, the sum of the last b, where b is the parameter's size."""
    totals, draws = series.cumsum(2), series.shape[2]
    sums = totals[..., halo:].copy()
    for size in np.unique(sizes):
        sums[sizes == size] -= totals[sizes == size, :, halo - size : draws - size]
    return sums


@moving_sums.fast
@compiled
def _moving_sums_loop(series: Floats, halo: int, sizes: Ints) -> Floats:
    """`moving_sums` as a running total: add the draw that enters, and take the one that leaves."""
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


@kernel
def cosine_filter(series: Floats, reach: int, sizes: Ints) -> Floats:
    """The `fourier_filter` of Tukey's window."""
    return fourier_filter(COSINE, series, reach, sizes)


@cosine_filter.fast
@compiled
def _cosine_filter_loop(series: Floats, reach: int, sizes: Ints) -> Floats:
    """Over its 2b draws the window is the mean of 1 and -cos(πk/b).

    So it takes three moving sums: of x_t, x_t·cos(πt/b) and x_t·sin(πt/b).
    """
    width, chains, draws = series.shape
    filtered = np.empty((width, chains, draws - 2 * reach))
    cosines, sines = np.empty(draws), np.empty(draws)
    for j in range(width):
        size = sizes[j]
        if j == 0 or size != sizes[j - 1]:
            turn, phase = np.exp(1j * np.pi / size), 1 + 0j
            for t in range(2 * size):
                cosines[t], sines[t] = phase.real, phase.imag
                phase *= turn
            for t in range(2 * size, draws):
                cosines[t], sines[t] = cosines[t - 2 * size], sines[t - 2 * size]
        for chain in range(chains):
            entering, leaving = series[j, chain, reach + size :], series[j, chain, reach - size :]
            out, total, of_cosines, of_sines = filtered[j, chain], 0.0, 0.0, 0.0
            for t in range(2 * size):
                total += leaving[t]
                of_cosines += leaving[t] * cosines[t]
                of_sines += leaving[t] * sines[t]
            for t in range(len(out)):
                change = entering[t] - leaving[t]  # The two draws are a full turn apart.
                total += change
                of_cosines += change * cosines[t]
                of_sines += change * sines[t]
                out[t] = (total - of_cosines * cosines[t] - of_sines * sines[t]) / 2
    return filtered


def __getattr__(name: str) -> dict[str, LagWindow]:
    """An earlier release had the table of windows here."""
    if name != "WINDOWS":
        raise AttributeError(name)
    table = Lazy("mcmcse_dask.estimators.table")
    return {method: table.ESTIMATORS[method].window for method in table.WINDOWED}
