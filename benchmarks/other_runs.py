"""Runs on which the checks were not tuned, several from real samplers. NUTS needs NumPyro."""

from collections.abc import Callable
from functools import cache
from typing import Any

import emcee
import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy import signal, stats

from benchmarks.runs import UNSETTLED, Fault, Maker, gaussian, margin, stationary
from mcmcse_dask import examples
from mcmcse_dask.base.arrays import Floats

_DATA = np.random.default_rng(0)
_MIXED = _DATA.normal(size=100) + _DATA.choice([-2.0, 2.0], 100)
_COVARIATES = _DATA.normal(size=(200, 8))
_OUTCOMES = _COVARIATES @ np.linspace(-1, 1, 8) + _DATA.logistic(size=200) > 0


def _funnel(x: Any, jnp: Any) -> Any:
    return x[0] ** 2 / 18 + (x[1:] ** 2).sum() * jnp.exp(-x[0]) / 2 + 4.5 * x[0]


def _mixture(x: Any, jnp: Any) -> Any:
    return (
        x @ x / 50 - jnp.logaddexp(-((_MIXED - x[0]) ** 2) / 2, -((_MIXED - x[1]) ** 2) / 2).sum()
    )


def _logistic(x: Any, jnp: Any) -> Any:
    return x @ x / 8 + jnp.logaddexp(0, -(2 * _OUTCOMES - 1) * (_COVARIATES @ x)).sum()


def nuts(potential: Callable[[Any, Any], Any], width: int) -> Maker:
    """4 × 1,000 draws, with the sampler's statistics as ArviZ would hold them."""

    @cache
    def sampler() -> Any:
        import jax
        from numpyro.infer import MCMC, NUTS

        def chain(key: Any, start: Any) -> Any:
            kernel = NUTS(potential_fn=lambda x: potential(x, jax.numpy))
            mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
            mcmc.run(key, init_params=start, extra_fields=("diverging", "energy"))
            return mcmc.get_samples(), mcmc.get_extra_fields()

        run = jax.jit(chain)
        return lambda rng: run(jax.random.PRNGKey(rng.integers(2**31)), rng.uniform(-2, 2, width))

    def make(rng: Generator) -> xr.DataTree:
        draws, fields = zip(*(sampler()(rng) for _ in range(4)), strict=True)
        statistics = {
            name: (("chain", "draw"), np.stack([f[name] for f in fields])) for name in fields[0]
        }
        posterior = {"x": (("chain", "draw", "k"), np.stack(draws))}
        return xr.DataTree.from_dict(
            {"posterior": xr.Dataset(posterior), "sample_stats": xr.Dataset(statistics)}
        )

    return make


def metropolis(scale: float, draws: int = 5000) -> Maker:
    def make(rng: Generator) -> xr.DataTree:
        start, seed = rng.normal(size=(4, 2)), int(rng.integers(2**31))
        return examples.metropolis(lambda x: -x @ x / 2, start, scale=scale, draws=draws, seed=seed)

    return make


def _walkers(rng: Generator, ball: float) -> Floats:
    """(step, walker, parameter), as emcee gives it."""
    sampler = emcee.EnsembleSampler(24, 3, lambda x: -(x**2).sum(1) / 2, vectorize=True)
    sampler.random_state = np.random.RandomState(rng.integers(2**31)).get_state()
    sampler.run_mcmc(ball * rng.normal(size=(24, 3)), 2000)
    return np.asarray(sampler.get_chain())


def _shared_seed(rng: Generator) -> Floats:
    noise = rng.normal(size=(8, 2000, 3))
    noise[5, 1:] = noise[2, 1:]
    return np.asarray(signal.lfilter([1.0], [1.0, -0.6], noise, axis=1))


def _frozen_block(x: Floats, t: Floats, c: Floats, **_: Any) -> Floats:
    return np.where((c == 1) & (t > 0.6) & (t < 0.65), x[:, [int(0.6 * len(t))]], x)


def _fault(
    kinds: str, change: Callable[..., Floats], shape: Any = (4, 4000, 5)
) -> tuple[str, Maker]:
    return kinds, Fault(kinds, change, shape)


# The kinds that would name each rightly, and how to make it.
def _flat_with_strays(rng: Generator) -> Floats:
    by_step = _walkers(rng, 1).copy()
    by_step[:, :2, 0] += 60
    return by_step.reshape(1, -1, by_step.shape[2])


OTHER_BROKEN: dict[str, tuple[str, Maker]] = {
    "a funnel, under NUTS": ("divergences energy", nuts(_funnel, 10)),
    "a mixture's labels switch, under NUTS": ("chains-disagree", nuts(_mixture, 2)),
    "an unidentified sum, under NUTS": (UNSETTLED, nuts(lambda x, jnp: 50 * x.sum() ** 2, 2)),
    "a Metropolis step 1,000 times too large": ("stuck", metropolis(1700)),
    "a Metropolis step 1,000 times too small": (UNSETTLED, metropolis(0.0017)),
    "emcee's array, as it comes": ("swapped-axes", lambda rng: _walkers(rng, 1)),
    "emcee, from a tiny ball": ("burn-in", lambda rng: _walkers(rng, 1e-4).swapaxes(0, 1)),
    "emcee's flat chain, with two stray walkers": ("interleaved", _flat_with_strays),
    "a date, written with six digits": _fault(
        "rounding", lambda x, **_: np.round(2459002 + 1.5 * x, -1)
    ),
    "two of eight chains share a seed": ("dependent-chains", _shared_seed),
    "one of 64 chains is 1 sd off": _fault(
        "chains-disagree", lambda x, c, **_: x + (c == 9), (64, 1000, 5)
    ),
    "one parameter halts for 5% of a chain": _fault("stuck", _frozen_block),
    "chains close in from ±3 sd": _fault(
        "burn-in", lambda x, t, c, **_: x + 3 * (-1) ** c * np.exp(-t / 0.03)
    ),
    "a chain leaves in its last 5%": _fault(
        UNSETTLED, lambda x, t, c, **_: x + 5 * (t > 0.95) * (c == 3)
    ),
    "the first tenth is three times as wide": _fault(
        "burn-in drift", lambda x, t, **_: x * (1 + 2 * (t < 0.1))
    ),
    "1,000 short chains from one point": _fault(
        "burn-in",
        lambda x, t, **_: 2 * np.exp(-20 * t) + x * np.sqrt(1 - np.exp(-40 * t)),
        (1000, 60, 3),
    ),
    "a ratio of two normals": _fault(
        "heavy-tails", lambda x, rng, **_: x / (1 + stationary(rng, 0.3, *x.shape))
    ),
}
OTHER_SOUND: dict[str, Maker] = {
    "a logistic regression, under NUTS": nuts(_logistic, 8),
    "a tuned Metropolis": metropolis(1.7),
    "emcee, once settled": lambda rng: _walkers(rng, 1).swapaxes(0, 1),
    "gamma(0.3)": gaussian(0.6, 4, 2000, 20, then=margin(stats.gamma(0.3))),
    "beta(½, ½)": gaussian(0.7, 2, 4000, 20, then=margin(stats.beta(0.5, 0.5))),
    "64 chains of 300": gaussian(0.8, 64, 300, 10),
    "two time scales": lambda rng: (
        stationary(rng, 0.97, 4, 20_000, 5) + 3 * stationary(rng, 0, 4, 20_000, 5)
    ),
}
