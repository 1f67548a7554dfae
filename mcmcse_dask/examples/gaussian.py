"""Gaussian chains, whose Σ is known in closed form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import Lazy

da, signal = Lazy("dask.array"), Lazy("scipy.signal")

_NEGLIGIBLE = 1e-30  # a power of φ


def _with_truth(x: Any, cov: Floats, sample_cov: Floats) -> xr.DataTree:
    square = ("parameter", "parameter_bis")
    truth = {
        "mean": ("parameter", np.zeros(len(cov))),
        "cov": (square, cov),
        "sample_cov": (square, sample_cov),
    }
    coords = {"chain": np.arange(x.shape[0]), "draw": np.arange(x.shape[1])}
    posterior = xr.Dataset({"x": (("chain", "draw", "x_dim_0"), x)}, coords)
    return xr.DataTree.from_dict({"posterior": posterior, "truth": xr.Dataset(truth)})


def _bridge(noise: Floats, phi: Floats, start: Floats, end: Floats) -> None:
    """Turn (draw, parameter) `noise` into unit AR(1) columns from `start` to `end`."""
    n = len(noise)
    for j, coefficient in enumerate(phi):
        gain, memory = [np.sqrt(1 - coefficient**2)], [coefficient * start[j]]
        column, _ = signal.lfilter(gain, [1, -coefficient], noise[:, j], zi=memory)
        # Given the miss at the end, draw t moves by (φ^(n-t) - φ^(n+t))/(1 - φ^2n) of it.
        miss = (end[j] - column[-1]) / (1 - coefficient ** (2 * n))
        reach = min(int(np.log(_NEGLIGIBLE) / np.log(max(abs(coefficient), _NEGLIGIBLE))), n)
        powers = np.cumprod(np.full(reach, coefficient))  # φ, φ², ...
        column[n - reach :] += miss * np.append(1, powers[:-1])[::-1]
        column[:reach] -= miss * coefficient**n * powers
        noise[:, j] = column


@dataclass(frozen=True, eq=False)
class _Generated:
    """A VAR(1) whose chunks can be made in any order: the states between them come first."""

    shape: tuple[int, int, int]
    chunks: tuple[int, int, int]
    phi: Floats
    mixing: Floats | None
    seed: int
    dtype, ndim = np.dtype(np.float64), 3

    def _noise(self, cell: tuple[int, int], rows: int) -> Floats:
        rng = np.random.default_rng([self.seed, cell[0], cell[1] % 2**32, rows == 1])
        return rng.standard_normal((self.chunks[0], rows, len(self.phi)))

    def _state(self, lane: int, chunk: int) -> Floats:
        rho = self.phi ** self.chunks[1]
        terms = int(np.log(1e-12) / np.log(max(np.abs(rho).max(), 1e-13))) + 1
        past = sum(rho**j * self._noise((lane, chunk - j), 1)[:, 0] for j in range(terms))
        return np.asarray(np.sqrt(1 - rho**2) * past)

    def _chunk(self, lane: int, chunk: int) -> Floats:
        values = self._noise((lane, chunk), self.chunks[1])
        ends = self._state(lane, chunk), self._state(lane, chunk + 1)
        for noise, start, end in zip(values, *ends, strict=True):
            _bridge(noise, self.phi, start, end)
        return values if self.mixing is None else values @ self.mixing

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        cells, inside = [], []
        for size, step, part in zip(self.shape[:2], self.chunks, key, strict=False):
            wanted = range(size)[part]
            first, skip = divmod(wanted.start, step)
            cells.append(range(first, -(-wanted.stop // step)))
            inside.append(slice(skip, skip + wanted.stop - wanted.start, wanted.step))
        lanes = [np.concatenate([self._chunk(i, k) for k in cells[1]], axis=1) for i in cells[0]]
        return np.concatenate(lanes)[(*inside, key[2])]


def var1(
    phi: Any = (0.5, 0.7, 0.9),
    *,
    mixing: Any = None,
    chains: int = 4,
    draws: int = 10_000,
    seed: int = 0,
) -> xr.DataTree:
    """A stationary VAR(1), generated lazily, so that it can fill a store of any size.

    Parameters
    ----------
    phi : (p,) array
        The coefficients of p independent AR(1) columns of unit variance.
    mixing : (p, k) array, optional
        A matrix that multiplies each draw from the right, and makes the process dense.

    Examples
    --------
    >>> var1([0.5])["truth"]["cov"].item()
    3.0
    """
    phi = np.array(phi, float, ndmin=1)
    if phi.ndim != 1 or not (np.abs(phi) < 1).all():
        raise InputError("phi must be a list of numbers strictly between -1 and 1.")
    tau = (1 + phi) / (1 - phi)
    if mixing is None:
        cov, sample_cov = np.diag(tau), np.eye(len(phi))
    else:
        mixing = np.asarray(mixing, float)
        cov, sample_cov = mixing.T * tau @ mixing, mixing.T @ mixing
    rows = max((1 << 20) // len(phi), 2)
    chunks = (min(max(rows // draws, 1), chains), max(min(draws, rows), 2), len(cov))
    source = _Generated((chains, draws, len(cov)), chunks, phi, mixing, seed)
    x = da.from_array(source, chunks, name=False, fancy=False, meta=np.empty((0, 0, 0)))
    return _with_truth(x, cov, sample_cov)


def gibbs(rho: float = 0.9, *, chains: int = 4, draws: int = 10_000, seed: int = 0) -> xr.DataTree:
    """The Gibbs sampler of a standard bivariate normal with correlation `rho`.

    Examples
    --------
    >>> gibbs(draws=100)["posterior"]["x"].shape
    (4, 100, 2)
    """
    if not abs(rho) < 1:
        raise InputError(f"rho must lie strictly between -1 and 1, not {rho}.")
    rng = np.random.default_rng(seed)
    second, x = (
        rng.standard_normal(chains),
        np.sqrt(1 - rho**2) * rng.standard_normal((chains, draws, 2)),
    )
    for t in range(draws):
        x[:, t, 0] += rho * second
        x[:, t, 1] += rho * x[:, t, 0]
        second = x[:, t, 1]
    cov = np.array([[1 + rho**2, 2 * rho], [2 * rho, 1 + rho**2]]) / (1 - rho**2)
    return _with_truth(x, cov, np.array([[1, rho], [rho, 1]]))
