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
    """A tree with the (chain, draw, parameter) draws `x`, and their true moments in ``truth``.

    The mean is 0. `cov` is Σ, that of the central limit theorem, and `sample_cov` is that of one
    draw.
    """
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
    """Turn (draw, parameter) `noise`, in place, into AR(1) columns of unit variance.

    Column j has the coefficient `phi[j]`, follows on from `start[j]`, and is conditioned to finish
    at `end[j]`.
    """
    n = len(noise)
    for j, coefficient in enumerate(phi):
        gain = [np.sqrt(1 - coefficient**2)]
        memory = [coefficient * start[j]]
        column, _ = signal.lfilter(gain, [1, -coefficient], noise[:, j], zi=memory)
        # Given the miss at the end, draw t moves by (φ^(n-t) - φ^(n+t))/(1 - φ^2n) of it.
        miss = (end[j] - column[-1]) / (1 - coefficient ** (2 * n))
        reach = min(int(np.log(_NEGLIGIBLE) / np.log(max(abs(coefficient), _NEGLIGIBLE))), n)
        powers = np.cumprod(np.full(reach, coefficient))  # φ, φ², ...
        column[n - reach :] += miss * np.append(1, powers[:-1])[::-1]
        column[:reach] -= miss * coefficient**n * powers
        noise[:, j] = column


@dataclass(frozen=True, eq=False)
class _LazyVar1:
    """A (chain, draw, parameter) VAR(1) whose chunks can be generated in any order.

    The states between chunks come from seeds of their own, and each chunk bridges two of them. A
    chunk is known by its `chain_group`, along the chains, and its number along the draws.
    """

    shape: tuple[int, int, int]
    chunks: tuple[int, int, int]
    phi: Floats
    mixing: Floats | None
    seed: int
    dtype = np.dtype(np.float64)
    ndim = 3

    def _noise(self, chain_group: int, chunk: int, rows: int) -> Floats:
        """Standard normal (chain, row, column) values, always the same for a given chunk.

        A single row, which is for the state before the chunk, has a seed of its own.
        """
        rng = np.random.default_rng([self.seed, chain_group, chunk % 2**32, rows == 1])
        return rng.standard_normal((self.chunks[0], rows, len(self.phi)))

    def _state(self, chain_group: int, chunk: int) -> Floats:
        """The (chain, column) values just before a chunk's first draw, before any mixing.

        These states are an AR(1) with ρ = φ^(draws in a chunk), summed here as a moving average of
        past noise until ρ^j is below 1e-12.
        """
        rho = self.phi ** self.chunks[1]
        terms = int(np.log(1e-12) / np.log(max(np.abs(rho).max(), 1e-13))) + 1
        past = sum(rho**j * self._noise(chain_group, chunk - j, 1)[:, 0] for j in range(terms))
        return np.asarray(np.sqrt(1 - rho**2) * past)

    def _chunk(self, chain_group: int, chunk: int) -> Floats:
        """Generate the (chain, draw, parameter) values of one whole chunk."""
        values = self._noise(chain_group, chunk, self.chunks[1])
        ends = self._state(chain_group, chunk), self._state(chain_group, chunk + 1)
        for noise, start, end in zip(values, *ends, strict=True):
            _bridge(noise, self.phi, start, end)
        return values if self.mixing is None else values @ self.mixing

    def __getitem__(self, key: tuple[slice, ...]) -> Floats:
        chunk_ranges, within_chunks = [], []
        for size, chunk_size, part in zip(self.shape[:2], self.chunks, key, strict=False):
            wanted = range(size)[part]
            first, skip = divmod(wanted.start, chunk_size)
            chunk_ranges.append(range(first, -(-wanted.stop // chunk_size)))
            within_chunks.append(slice(skip, skip + wanted.stop - wanted.start, wanted.step))
        chain_groups, draw_chunks = chunk_ranges
        by_chain_group = [
            np.concatenate([self._chunk(chain_group, chunk) for chunk in draw_chunks], axis=1)
            for chain_group in chain_groups
        ]
        return np.concatenate(by_chain_group)[(*within_chunks, key[2])]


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
    chains_per_chunk = min(max(rows // draws, 1), chains)
    draws_per_chunk = max(min(draws, rows), 2)
    chunks = (chains_per_chunk, draws_per_chunk, len(cov))
    source = _LazyVar1((chains, draws, len(cov)), chunks, phi, mixing, seed)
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
    second = rng.standard_normal(chains)  # The second coordinate, as of the previous draw.
    x = np.sqrt(1 - rho**2) * rng.standard_normal((chains, draws, 2))
    for t in range(draws):
        x[:, t, 0] += rho * second
        x[:, t, 1] += rho * x[:, t, 0]
        second = x[:, t, 1]
    cov = np.array([[1 + rho**2, 2 * rho], [2 * rho, 1 + rho**2]]) / (1 - rho**2)
    return _with_truth(x, cov, np.array([[1, rho], [rho, 1]]))
