"""Products of a series with its own past.

A series is laid out (parameter, chain, draw). Its first `halo` draws are only there as the past
of the others, so every function sums over the draws after them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, ceil_divide
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.kernels.copies import transpose_into
from mcmcse_dask.kernels.lags import lag_products

fft = Lazy("scipy.fft")

_DIRECT_LAGS = 256

_Complex = NDArray[np.complex128]


def to_series(values: Floats, origin: Floats, scale: Floats, before: int, after: int) -> Floats:
    """Turn (chain, draw, parameter) values into a (parameter, chain, draw) series.

    The series is (x - origin)·scale, with so many zeros `before` and `after` each chain. `origin`
    is (chain, parameter). A scale of 0 gives zeros, whatever the draws hold.
    """
    chains, draws, width = values.shape
    series = np.empty((width, chains, before + draws + after))
    series[..., :before] = series[..., before + draws :] = 0
    starts = before + series.shape[2] * np.arange(chains)
    origin, scale = np.array(origin, order="C"), np.array(scale)
    transpose_into(values, (0, draws), 0, origin, scale, series.reshape(width, -1), starts)
    return series


def auto_products(series: Floats, halo: int, lags: int) -> Floats:
    """The sums of x_t·x_(t-k) for k = 0 to `lags`, as (chain, lag, parameter).

    `series` is (parameter, chain, draw), and t runs over the draws after the `halo`. Few lags are
    summed directly, and many by FFT.
    """
    width, chains, draws = series.shape
    if lags <= _DIRECT_LAGS:
        flat = lag_products(series.reshape(-1, draws), np.array([0, draws]), halo, lags)
        return flat.reshape(-1, width, chains).transpose(2, 0, 1)
    size = fft.next_fast_len(draws + max(lags - halo, 0), real=True)
    spectrum = fft.rfft(series, size)
    after_halo = np.arange(draws) >= halo
    now = fft.rfft(series * after_halo, size) if halo else spectrum
    products: Floats = fft.irfft(now * spectrum.conj(), size)[..., : lags + 1]
    return products.transpose(1, 2, 0).copy()


def lagged_transforms(series: Floats, first: int, count: int) -> tuple[_Complex, _Complex]:
    """Two (frequency, parameter, segment) arrays, whose product is the `cross_spectra`.

    They are the conjugate transform of each short segment of the `series`, and the transform of the
    draws that its lags reach.
    """
    width, chains, draws = series.shape
    halo = first + count
    segments = ceil_divide(draws - halo, count)
    padded = np.zeros((width, chains, halo + segments * count))
    padded[..., :draws] = series
    now = padded[..., halo:].reshape(width, chains, segments, count)
    past = sliding_window_view(padded, 2 * count, axis=-1)[:, :, : segments * count : count]
    left, right = (
        fft.rfft(part, 2 * count).reshape(width, -1, count + 1).transpose(2, 0, 1).copy()
        for part in (now, past)
    )
    return np.conjugate(left, out=left), right


def cross_spectra(series: Floats, first: int, count: int) -> _Complex:
    """The Fourier transform of the sums of x_t·x_(t-k)ᵀ, for `count` lags k from `first`.

    `series` is (parameter, chain, draw), with a halo of first + count. The result is (frequency,
    parameter, parameter); it adds over blocks, and `cross_products` inverts it. Short segments make
    the cost one matrix product per frequency, however many lags there are.
    """
    now, past = lagged_transforms(series, first, count)
    return now @ past.transpose(0, 2, 1)


def cross_products(spectra: _Complex) -> Floats:
    """The (lag, parameter, parameter) sums of lagged products, from their `cross_spectra`."""
    count = len(spectra) - 1
    products: Floats = fft.irfft(spectra, axis=0)[count:0:-1]
    return products
