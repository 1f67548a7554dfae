"""Products of a series with its own past.

A series is laid out (parameter, chain, draw). Its first `halo` draws are only there as the past
of the others, so every function sums over the draws after them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.kernels.compiled import Floats, Ints, compiled, compiled_sum, inlined

fft = Lazy("scipy.fft")

_DIRECT_LAGS = 256


def to_series(values: Floats, origin: Floats, scale: Floats, before: int, after: int) -> Floats:
    """Turn a (chain, draw, parameter) block into a series of (x - origin) * scale, padded with
    zeros. `origin` is (chain, parameter). A scale of 0 gives zeros, whatever the draws hold."""
    chains, draws, width = values.shape
    series = np.empty((width, chains, before + draws + after))
    series[..., :before] = series[..., before + draws :] = 0
    _transpose(values, np.array(origin, order="C"), np.array(scale), before, series)
    return series


@compiled
def _transpose(values: Floats, origin: Floats, scale: Floats, before: int, series: Floats) -> None:
    chains, draws, width = values.shape
    for chain in range(chains):
        for first in range(0, draws, 128):
            tile = values[chain, first : first + 128]
            for j in range(width):
                out, centre, factor = series[j, chain, before + first :], origin[chain, j], scale[j]
                for t in range(len(tile)):
                    out[t] = (tile[t, j] - centre) * factor if factor else 0.0


def lag_products(rows: Floats, edges: Ints, halo: int, lags: int) -> Floats:
    """Σ x_t·x_(t-k) for k = 0..lags within the segments between `edges`, as (lag, row)."""
    products = np.zeros((lags + 1, len(rows)))
    _dot_lags(rows, edges, halo, products)
    return products


@compiled_sum
def _dot_lags(rows: Floats, edges: Ints, halo: int, products: Floats) -> None:
    for j in range(len(rows)):
        for segment in range(len(edges) - 1):
            start, end = edges[segment], edges[segment + 1]
            for tile in range(start + halo, end, 2048):  # Every lag finds the tile in the cache.
                stop = min(tile + 2048, end)
                for lag in range(min(len(products), stop - start)):
                    first = max(tile, start + lag)
                    now, past = rows[j, first:stop], rows[j, first - lag : stop - lag]
                    total = 0.0
                    for t in range(len(now)):
                        total += now[t] * past[t]
                    products[lag, j] += total


LAGS_AT_ONCE = 13


@inlined
def add_lags(row: Floats, start: int, stop: int, first: int, out: Floats) -> None:
    """Add Σ x_t·x_(t-k) over start:stop, for `LAGS_AT_ONCE` lags from `first`, to `out`.

    Each sum stays in a register, so one load serves a product. The row must reach that far back.
    """
    now, past = row[start:stop], row[start - first - 12 : stop - first]
    a = b = c = d = e = f = g = h = i = j = k = m = n = 0.0
    for t in range(len(now)):
        x = now[t]
        a, b, c = a + x * past[t + 12], b + x * past[t + 11], c + x * past[t + 10]
        d, e, f = d + x * past[t + 9], e + x * past[t + 8], f + x * past[t + 7]
        g, h, i = g + x * past[t + 6], h + x * past[t + 5], i + x * past[t + 4]
        j, k, m = j + x * past[t + 3], k + x * past[t + 2], m + x * past[t + 1]
        n += x * past[t]
    for lag, total in enumerate((a, b, c, d, e, f, g, h, i, j, k, m, n)):
        out[first + lag] += total


def auto_products(series: Floats, halo: int, lags: int) -> Floats:
    """Σ x_t·x_(t-k) for k = 0..lags, as (chain, lag, parameter)."""
    width, chains, draws = series.shape
    if lags <= _DIRECT_LAGS:
        flat = lag_products(series.reshape(-1, draws), np.array([0, draws]), halo, lags)
        return flat.reshape(-1, width, chains).transpose(2, 0, 1)
    size = fft.next_fast_len(draws + max(lags - halo, 0), real=True)
    spectrum = fft.rfft(series, size)
    now = fft.rfft(series * (np.arange(draws) >= halo), size) if halo else spectrum
    products: Floats = fft.irfft(now * spectrum.conj(), size)[..., : lags + 1]
    return products.transpose(1, 2, 0).copy()


def cross_spectra(series: Floats, first: int, count: int) -> NDArray[np.complex128]:
    """The transform of Σ x_t·x_(t-k)ᵀ for `count` lags from `first`, with halo first + count.

    Short segments make the cost one matrix product per frequency, however many lags there are.
    """
    width, chains, draws = series.shape
    halo = first + count
    segments = -(-(draws - halo) // count)
    padded = np.zeros((width, chains, halo + segments * count))
    padded[..., :draws] = series
    now = padded[..., halo:].reshape(width, chains, segments, count)
    past = sliding_window_view(padded, 2 * count, axis=-1)[:, :, : segments * count : count]
    left, right = (
        fft.rfft(part, 2 * count).reshape(width, -1, count + 1).transpose(2, 0, 1).copy()
        for part in (now, past)
    )
    spectra: NDArray[np.complex128] = np.conjugate(left, out=left) @ right.transpose(0, 2, 1)
    return spectra


def cross_products(spectra: NDArray[np.complex128]) -> Floats:
    """Invert `cross_spectra`, to (lag, parameter, parameter)."""
    count = len(spectra) - 1
    products: Floats = fft.irfft(spectra, axis=0)[count:0:-1]
    return products
