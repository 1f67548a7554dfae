"""JAGS, NumPyro's NUTS and a random-walk Metropolis, each as a function from a seed to a run."""

import subprocess
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import initialize_model

import mcmcse_dask as mc

CHAINS = 4


def _as_tree(posterior: Mapping[str, Any], statistics: Mapping[str, Any]) -> xr.DataTree:
    """(chain, draw, ...) arrays by name, in ArviZ's layout."""

    def group(arrays: Mapping[str, Any]) -> xr.Dataset:
        variables = {}
        for name, array in arrays.items():
            further = [f"{name}_dim_{axis}" for axis in range(array.ndim - 2)]
            variables[name] = (("chain", "draw", *further), np.asarray(array))
        return xr.Dataset(variables)

    return xr.DataTree.from_dict({"posterior": group(posterior), "sample_stats": group(statistics)})


def _each_chain(chain: Callable[[Any], Any], seed: int) -> xr.DataTree:
    """A run of `chain`, which takes a random key and gives its draws and its statistics."""
    chains = [chain(key) for key in jax.random.split(jax.random.PRNGKey(seed), CHAINS)]
    return _as_tree(*jax.tree.map(lambda *arrays: np.stack(arrays), *chains))


@dataclass(frozen=True)
class Nuts:
    """NumPyro's NUTS on a `model`, after 1,000 steps of warm-up."""

    model: Callable[[], Any]
    draws: int = 1000
    acceptance: float = 0.8

    @cached_property
    def _chain(self) -> Callable[[Any], Any]:
        def chain(key: Any) -> Any:
            kernel = NUTS(self.model, target_accept_prob=self.acceptance)
            mcmc = MCMC(kernel, num_warmup=1000, num_samples=self.draws, progress_bar=False)
            mcmc.run(key, extra_fields=("diverging", "energy", "potential_energy"))
            return mcmc.get_samples(), mcmc.get_extra_fields()

        return jax.jit(chain)

    def __call__(self, seed: int) -> xr.DataTree:
        return _each_chain(self._chain, seed)


@dataclass(frozen=True)
class Metropolis:
    """A random walk on a NumPyro `model`, with normal steps of this `scale` in every direction."""

    model: Callable[[], Any]
    scale: float
    draws: int
    warm_up: int = 5000

    @cached_property
    def _chain(self) -> Callable[[Any], Any]:
        compiled = initialize_model(jax.random.PRNGKey(0), self.model)
        flat, unflatten = ravel_pytree(compiled.param_info.z)

        def log_density(x: Any) -> Any:
            return -compiled.potential_fn(unflatten(x))

        def step(state: Any, key: Any) -> Any:
            x, lp = state
            move_key, accept_key = jax.random.split(key)
            proposal = x + self.scale * jax.random.normal(move_key, x.shape)
            proposed_lp = log_density(proposal)
            accepted = -jax.random.exponential(accept_key) < proposed_lp - lp
            state = jax.lax.cond(accepted, lambda: (proposal, proposed_lp), lambda: state)
            return state, state

        def chain(key: Any) -> Any:
            start_key, steps_key = jax.random.split(key)
            start = jax.random.uniform(start_key, flat.shape, minval=-2, maxval=2)
            keys = jax.random.split(steps_key, self.warm_up + self.draws)
            _, (path, lp) = jax.lax.scan(step, (start, log_density(start)), keys)
            constrain = jax.vmap(lambda x: compiled.postprocess_fn(unflatten(x)))
            return constrain(path[self.warm_up :]), {"lp": lp[self.warm_up :]}

        return jax.jit(chain)

    def __call__(self, seed: int) -> xr.DataTree:
        return _each_chain(self._chain, seed)


def _r_dump(values: Mapping[str, Any]) -> str:
    """Numbers and arrays in the format of R's `dump`, which JAGS reads."""
    lines = []
    for name, value in values.items():
        array = np.asarray(value, float)
        text = "c(" + ", ".join(map(str, array.ravel("F"))).replace("nan", "NA") + ")"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c{array.shape})"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


@dataclass(frozen=True)
class Jags:
    """The program `jags` on a `model` in the BUGS language. It keeps the variables in `saved`."""

    model: str
    data: Mapping[str, Any]
    saved: str
    draws: int = 1000
    start: Mapping[str, Any] = field(default_factory=dict)
    thin: int = 1

    def __call__(self, seed: int) -> xr.DataTree:
        commands = [
            'model in "model"',
            'data in "data"',
            f"compile, nchains({CHAINS})",
            *(f'parameters in "start{chain}", chain({chain + 1})' for chain in range(CHAINS)),
            "initialize",
            "adapt 1000",
            "update 1000",
            *(f"monitor {name}, thin({self.thin})" for name in self.saved.split()),
            f"update {self.draws * self.thin}",
            "coda *",
        ]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model").write_text(f"model {{\n{self.model}\n}}\n")
            (folder / "data").write_text(_r_dump(self.data))
            (folder / "script").write_text("\n".join(commands) + "\n")
            for chain in range(CHAINS):
                start = _r_dump({".RNG.seed": CHAINS * seed + chain + 1, **self.start})
                generator = '".RNG.name" <- "base::Mersenne-Twister"\n'
                (folder / f"start{chain}").write_text(generator + start)
            done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"JAGS failed: {done.stdout}{done.stderr}")
            posterior = mc.open_draws(folder / "CODAindex.txt").load()
        return xr.DataTree.from_dict({"posterior": posterior.drop_attrs()})
