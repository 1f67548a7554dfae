"""Making a sampler go on, and taking its new draws. Each is known by its behaviour."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.containers.samplers import from_emcee, from_pyro, is_emcee, is_pyro

_FIRST_STEPS, _FEWEST_STEPS = 100, 10


class Driver(Protocol):
    def advance(self, wanted: int, most: int) -> bool:
        """Sample about `wanted` more draws, and `most` at most. False if that cannot be done."""

    def take(self) -> Any:
        """The draws not yet taken, or None."""

    def close(self) -> None:
        """Leave every draw with the sampler."""


@dataclass
class Ensemble:
    """emcee's sampler. It takes the steps that it has already made too."""

    sampler: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    taken: int = 0

    def advance(self, wanted: int, most: int) -> bool:
        sampler, made = self.sampler, int(self.sampler.iteration)
        if len(self.args) > 1:
            raise InputError("For emcee, pass the initial state alone. max_draws limits the run.")
        start = self.args[0] if self.args else self.kwargs.pop("initial_state", None)
        if start is None and not made:
            raise InputError("emcee has made no step yet, so run_until needs its initial state.")
        # After Ctrl-C, emcee cannot make fewer steps than it has room left for.
        room = len(getattr(sampler.backend, "chain", ())) - made
        steps = max(wanted // sampler.nwalkers, _FEWEST_STEPS) if made else _FIRST_STEPS
        if (steps := min(steps, most // sampler.nwalkers)) < 1:
            return False
        self.args, options = (), self.kwargs
        if start is None:
            start, options = sampler.get_last_sample(), options | {"skip_initial_state_check": True}
        sampler.run_mcmc(start, max(steps, room), **options)
        return True

    def take(self) -> Any:
        before, self.taken = self.taken, int(self.sampler.iteration)
        return from_emcee(self.sampler, None, before) if self.taken > before else None

    def close(self) -> None:
        return None


def _mapped(function: Callable[..., Any], *nests: Any) -> Any:
    first = nests[0]
    if isinstance(first, Mapping):
        return {key: _mapped(function, *(nest[key] for nest in nests)) for key in first}
    if isinstance(first, list | tuple):
        leaves = (_mapped(function, *each) for each in zip(*nests, strict=True))
        return type(first)(*leaves) if hasattr(first, "_fields") else type(first)(leaves)
    return first if first is None else function(*nests)


@dataclass
class _AllRounds:
    """In the place of a method of NumPyro's `MCMC`, which knows of its last run alone.

    It steps aside once that has been run again.
    """

    mcmc: Any
    name: str
    state: Any
    by_chain: Any

    def __call__(self, group_by_chain: bool = False) -> Any:
        if self.mcmc.last_state is not self.state:
            return getattr(type(self.mcmc), self.name)(self.mcmc, group_by_chain)
        if group_by_chain:
            return self.by_chain
        return _mapped(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.by_chain)


@dataclass
class NumPyro:
    """Each round is one `run`, from where the last ended. With no key, it carries on."""

    mcmc: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    rounds: dict[str, list[Any]] = field(
        default_factory=lambda: {"get_samples": [], "get_extra_fields": []}
    )

    def __post_init__(self) -> None:
        self._key = self.args[0] if self.args else self.kwargs.pop("rng_key", None)
        if self._key is None and self.mcmc.last_state is None:
            raise InputError("NumPyro has not been run yet, so run_until needs a random key.")
        self._warm = self.mcmc.post_warmup_state
        self._state = None if self._key is None else self.mcmc.last_state

    def advance(self, wanted: int, most: int) -> bool:
        mcmc, key, options = self.mcmc, self._key, self.kwargs
        if key is None and mcmc.num_chains * (mcmc.num_samples // mcmc.thinning) > most:
            return False
        if key is None:
            mcmc.post_warmup_state, key = mcmc.last_state, mcmc.last_state.rng_key
            options = {name: value for name, value in options.items() if name != "init_params"}
        mcmc.run(key, *self.args[1:], **options)
        self._key = None
        return True

    def take(self) -> Any:
        if self.mcmc.last_state is self._state:
            return None
        self._state = self.mcmc.last_state
        for name, kept in self.rounds.items():
            kept.append(getattr(self.mcmc, name)(group_by_chain=True))
        return from_pyro(self.mcmc, None)

    def close(self) -> None:
        self.mcmc.post_warmup_state = self._warm
        for name, kept in self.rounds.items():
            if kept[1:]:
                joined = _mapped(_end_to_end, *kept)
                setattr(self.mcmc, name, _AllRounds(self.mcmc, name, self.mcmc.last_state, joined))


def _end_to_end(*leaves: Any) -> Any:
    library = leaves[0].__array_namespace__() if hasattr(leaves[0], "__array_namespace__") else np
    return library.concatenate(leaves, axis=1)


@dataclass
class Function:
    """It returns the next draws, or None when it has no more."""

    call: Callable[[], Any]
    piece: Any = None

    def advance(self, wanted: int, most: int) -> bool:
        self.piece = self.call() if most > 0 else None
        return self.piece is not None

    def take(self) -> Any:
        piece, self.piece = self.piece, None
        return piece

    def close(self) -> None:
        return None


def driver_of(sampler: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Driver:
    if is_emcee(sampler) and hasattr(sampler, "run_mcmc"):
        return Ensemble(sampler, args, kwargs)
    if is_pyro(sampler) and hasattr(sampler, "post_warmup_state"):
        return NumPyro(sampler, args, kwargs)
    if callable(sampler):
        return Function(lambda: sampler(*args, **kwargs))
    if isinstance(sampler, Iterator) and not args and not kwargs:
        return Function(lambda: next(sampler, None))
    raise InputError(
        f"sampler is a {type(sampler).__name__}. Pass emcee's EnsembleSampler, NumPyro's MCMC, or "
        "a function or an iterator that gives the next draws. For PyMC, use Monitor.callback."
    )
