"""Scalar processes for which the Monte Carlo error of a mean and of a quantile is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import fft, integrate, stats
from scipy.special import ndtr, ndtri

from mcmcse_dask import examples
from mcmcse_dask.base.arrays import Floats


def _long_run(gamma: Floats) -> float:
    """n·Var of the mean of n draws, from their autocovariances at lags 0 to n - 1."""
    return float(2 * gamma @ (1 - np.arange(len(gamma)) / len(gamma)) - gamma[0])


@dataclass(frozen=True)
class Gaussian:
    """A sum of independent AR(1), as (share of the variance, φ), mapped to a `margin`."""

    parts: tuple[tuple[float, float], ...]
    margin: Any = None

    @property
    def slowest(self) -> float:
        return max((1 + abs(phi)) / (1 - abs(phi)) for _, phi in self.parts)

    def _shaped(self, z: Floats) -> Floats:
        if self.margin is None:
            return z
        grid = np.linspace(-8, 8, 40_001)
        if isinstance(self.margin.dist, stats.rv_discrete):
            return (z > ndtri(self.margin.pmf(0))).astype(float)
        return np.interp(z, grid, self.margin.ppf(ndtr(grid)))

    def sample(self, chains: int, draws: int, runs: int, seed: int) -> Floats:
        """(chain, draw, run)."""
        z = np.zeros((chains, draws, runs))
        for i, (share, phi) in enumerate(self.parts):
            tree = examples.var1(np.full(runs, phi), chains=chains, draws=draws, seed=10 * seed + i)
            z += np.sqrt(share) * tree["posterior"]["x"].values
        return self._shaped(z)

    def _rho(self, n: int) -> Floats:
        return np.sum([share * phi ** np.arange(n) for share, phi in self.parts], axis=0)

    def _indicator(self, q: float, n: int) -> float:
        # Sheppard's formula for the covariance of two normal indicators.
        angle = np.linspace(-np.pi / 2 + 1e-6, np.pi / 2, 20_001)
        area = integrate.cumulative_trapezoid(
            np.exp(-(ndtri(q) ** 2) / (1 + np.sin(angle))), angle, initial=0
        )
        area -= np.interp(0, angle, area)
        return _long_run(np.interp(np.arcsin(self._rho(n).clip(-1, 1)), angle, area) / (2 * np.pi))

    def truth(self, q: float | None, n: int) -> tuple[float, float] | None:
        """The mean (q None) or quantile, and n times the variance of its estimate."""
        margin = self.margin or stats.norm()
        if isinstance(margin.dist, stats.rv_discrete):
            return None if q else (margin.mean(), self._indicator(margin.pmf(0), n))
        if q:
            return margin.ppf(q), self._indicator(q, n) / margin.pdf(margin.ppf(q)) ** 2
        # Mehler's formula: the k-th Hermite coefficient of the margin decays as ρ^k.
        z, weights = hermegauss(80)
        values, rho = self._shaped(z) * weights / weights.sum(), self._rho(n)
        before, hermite, gamma = np.ones_like(z), z, np.zeros(n)
        for k in range(1, 20):
            gamma += (values @ hermite) ** 2 * rho**k
            before, hermite = hermite, (z * hermite - np.sqrt(k) * before) / np.sqrt(k + 1)
        return margin.mean(), _long_run(gamma)


@dataclass(frozen=True)
class Spectrum(Gaussian):
    """A sum of ARMA parts, as (share, MA polynomial, AR polynomial). They are drawn on a
    circle long enough for the run's ends not to meet."""

    parts: tuple[Any, ...]

    def _power(self, n: int) -> Floats:
        radius = max(np.abs(np.roots(poles)).max(initial=0.5) for *_, poles in self.parts)
        length, total = 2 * fft.next_fast_len(n + 200 + int(8 / (1 - radius))), 0.0
        for share, zeros, poles in self.parts:
            power = np.abs(fft.rfft(zeros, length) / fft.rfft(poles, length)) ** 2
            total = total + share * power / fft.irfft(power)[0]
        return np.asarray(total)

    def _rho(self, n: int) -> Floats:
        return np.asarray(fft.irfft(self._power(n))[:n])

    def sample(self, chains: int, draws: int, runs: int, seed: int) -> Floats:
        rng, gain = np.random.default_rng(seed), np.sqrt(self._power(draws))
        z = np.empty((chains, draws, runs))
        for run in range(runs):
            noise = fft.rfft(rng.standard_normal((chains, 2 * len(gain) - 2)))
            z[..., run] = fft.irfft(gain * noise)[:, :draws]
        return self._shaped(z)


@dataclass(frozen=True)
class Jumps:
    """A Markov chain on a few `values`, seen through normal `noise`."""

    moves: Any
    values: Any
    noise: float = 0.0

    @property
    def _stationary(self) -> Floats:
        return np.asarray(np.linalg.matrix_power(self.moves, 1 << 20)[0])

    def sample(self, chains: int, draws: int, runs: int, seed: int) -> Floats:
        rng, bounds = np.random.default_rng(seed), np.cumsum(self.moves, axis=1)[:, :-1]
        state = rng.choice(len(bounds), (chains, runs), p=self._stationary / self._stationary.sum())
        x = self.noise * rng.standard_normal((chains, draws, runs))
        for t in range(draws):
            state = (rng.random((chains, runs, 1)) > bounds[state]).sum(2)
            x[:, t] += np.take(self.values, state)
        return x

    def truth(self, q: None, n: int) -> tuple[float, float]:
        mean = self._stationary @ self.values
        centred = ahead = self.values - mean
        gamma = np.empty(n)
        for lag in range(n):
            gamma[lag], ahead = self._stationary @ (centred * ahead), self.moves @ ahead
        return float(mean), _long_run(gamma) + self.noise**2


@dataclass(frozen=True)
class Metropolis:
    """A random walk on the standard exponential: skewed, bounded, and full of ties."""

    scale: float = 1.5
    slowest: float = 13.0

    def sample(self, chains: int, draws: int, runs: int, seed: int) -> Floats:
        start = np.random.default_rng([seed, 1]).exponential(size=(chains * runs, 1))
        tree = examples.metropolis(
            lambda x: -x[0] if x[0] > 0 else -np.inf,
            start,
            scale=self.scale,
            draws=draws,
            seed=seed,
        )
        return tree["posterior"]["x"].values.reshape(chains, runs, draws).transpose(0, 2, 1)

    def truth(self, q: float | None, n: int) -> tuple[float, float]:
        """From the Poisson equation of the sampler on a fine grid."""
        target = 1.0 if q is None else -np.log1p(-q)
        step = target / np.ceil(target / 0.0065)
        x = (np.arange(int(16 / step)) + 0.5) * step
        pi = np.exp(-x) / np.exp(-x).sum()
        moves = step * stats.norm.pdf(x, x[:, None], self.scale) * np.minimum(1, pi / pi[:, None])
        f = x if q is None else (x <= target) / (1 - q)
        f = f - pi @ f
        solution = np.linalg.solve(np.diag(moves.sum(1)) - moves + pi, f)
        return target, float(pi @ (2 * f * solution - f**2))


def ar(phi: float, margin: Any = None) -> Gaussian:
    return Gaussian(((1.0, phi),), margin)


def dense_var(phi: Floats, chains: int, draws: int, seed: int) -> tuple[Any, float]:
    """Draws of a VAR(1) whose parameters all mix with each other, and their multivariate ESS."""
    rng, p = np.random.default_rng(0), len(phi)
    mixing = np.linalg.qr(rng.standard_normal((p, p)))[0] * rng.uniform(0.5, 2, (p, 1))
    tree = examples.var1(phi, mixing=mixing, chains=chains, draws=draws, seed=seed)
    return tree, float(chains * draws * np.exp(np.log((1 - phi) / (1 + phi)).mean()))
