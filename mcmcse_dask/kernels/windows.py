"""Lag windows, and the filters that apply them along a series.

A series is (parameter, chain, draw). Its first `halo` draws are only there as the past of the rest.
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

    def taps(self, size: int, lags: int) -> Floats:
        """The weights of lags 0 to `lags`. A size of 1 keeps lag 0 alone."""
        u = np.arange(lags + 1) / size
        return np.where(u < (self.support if size > 1 else 1), self.weight(u), 0.0)


def _triangle(u: Floats) -> Floats:
    return 1 - u


# The constants are those of Flegal & Jones (2010): overlapping batches have 2/3 the variance.
BATCHES = LagWindow(_triangle, exponent=1, constant=1.0)
TRIANGLE = LagWindow(_triangle, exponent=1, constant=1.5 ** (1 / 3))


def fourier_filter(window: LagWindow, series: Floats, halo: int, sizes: Ints) -> Floats:
    """x_t/2 + Σ w(k/b)·x_(t-k) at each draw after the `halo`, by FFT, for any window.

    `series` is (parameter, chain, draw), and b is each parameter's size among `sizes`.
    """
    width, chains, draws = series.shape
    length, filtered = fft.next_fast_len(draws, real=True), np.empty((width, chains, draws - halo))
    step = max(_VALUES_AT_ONCE // (chains * length), _ROWS_AT_ONCE)
    for size in np.unique(sizes):
        taps, which = window.taps(size, halo), np.flatnonzero(sizes == size)
        taps[0] /= 2
        response = fft.rfft(taps, length)
        for rows in np.split(which, range(step, len(which), step)):
            spectrum = fft.rfft(series[rows], length, overwrite_x=True)
            spectrum *= response
            filtered[rows] = fft.irfft(spectrum, length, overwrite_x=True)[..., halo:draws]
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
def cosine_filter(series: Floats, halo: int, sizes: Ints) -> Floats:
    """The `fourier_filter` of Tukey's window."""
    return fourier_filter(COSINE, series, halo, sizes)


@cosine_filter.fast
@compiled
def _cosine_filter_loop(series: Floats, halo: int, sizes: Ints) -> Floats:
    """The window is the mean of 1 and cos(πk/b): a moving sum, and one that turns by π/b a step."""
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


def __getattr__(name: str) -> dict[str, LagWindow]:
    """An earlier release had the table of windows here."""
    if name != "WINDOWS":
        raise AttributeError(name)
    table = Lazy("mcmcse_dask.estimators.table")
    return {method: table.ESTIMATORS[method].window for method in table.WINDOWED}
