"""Making a sampler go on, and taking its new draws. No sampler's package is imported."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.readers.containers.samplers import (
    INNER_DIVERGENCES,
    from_emcee,
    from_pyro,
    has_inner_hmc,
    is_emcee,
    is_pyro,
)

_FIRST_STEPS, _FEWEST_STEPS = 100, 10


class Driver(Protocol):
    """What `run_until` needs of a sampler. Draws are counted over all chains."""

    def advance(self, wanted: int, most: int) -> bool:
        """Sample about `wanted` more draws, and `most` at most. False if that cannot be done."""

    def take(self) -> Any:
        """The draws not yet taken, or None."""

    def close(self) -> None:
        """Leave every draw with the sampler."""


@dataclass
class Ensemble:
    """The driver of emcee's sampler. Steps that it made before `run_until` are taken too."""

    sampler: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    taken: int = 0  # steps of each walker

    def advance(self, wanted: int, most: int) -> bool:
        """Run emcee for about `wanted` more draws in all. False if `most` allows no step."""
        sampler = self.sampler
        steps_made = int(sampler.iteration)
        if len(self.args) > 1:
            raise InputError("For emcee, pass the initial state alone. max_draws limits the run.")
        start = self.args[0] if self.args else self.kwargs.pop("initial_state", None)
        if start is None and not steps_made:
            raise InputError("emcee has made no step yet, so run_until needs its initial state.")
        # After Ctrl-C, emcee cannot make fewer steps than its backend has allocated and not used.
        unused = len(getattr(sampler.backend, "chain", ())) - steps_made
        steps = _steps_to_make(sampler.nwalkers, steps_made, wanted, most)
        if steps < 1:
            return False
        self.args = ()  # The initial state is for the first round alone.
        options = self.kwargs
        if start is None:
            start = sampler.get_last_sample()
            options = options | {"skip_initial_state_check": True}
        sampler.run_mcmc(start, max(steps, unused), **options)
        return True

    def take(self) -> Any:
        """The steps that emcee has made since the last call, or None."""
        before = self.taken
        self.taken = int(self.sampler.iteration)
        return from_emcee(self.sampler, None, before) if self.taken > before else None

    def close(self) -> None:
        return None


@dataclass
class Zeus:
    """The driver of zeus's sampler, which is like emcee's but has no backend."""

    sampler: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    taken: int = 0  # steps of each walker

    @property
    def _steps_made(self) -> int:
        return int(self.sampler.samples.length)  # Its `iteration` counts the last run alone.

    def advance(self, wanted: int, most: int) -> bool:
        """Run zeus for about `wanted` more draws in all. False if `most` allows no step."""
        if len(self.args) > 1:
            raise InputError("For zeus, pass the initial state alone. max_draws limits the run.")
        start = self.args[0] if self.args else self.kwargs.pop("start", None)
        if start is None and not self._steps_made:
            raise InputError("zeus has made no step yet, so run_until needs its initial state.")
        steps = _steps_to_make(self.sampler.nwalkers, self._steps_made, wanted, most)
        if steps < 1:
            return False
        self.args = ()  # With no start, zeus goes on from where it stands.
        self.sampler.run_mcmc(start, steps, **{"progress": False} | self.kwargs)
        return True

    def take(self) -> Any:
        """The steps that zeus has made since the last call, or None."""
        before, self.taken = self.taken, self._steps_made
        return from_emcee(self.sampler, None, before) if self.taken > before else None

    def close(self) -> None:
        return None


def _steps_to_make(walkers: int, steps_made: int, wanted: int, most: int) -> int:
    """How many steps an ensemble makes next, for about `wanted` more draws and `most` at most."""
    steps = max(wanted // walkers, _FEWEST_STEPS) if steps_made else _FIRST_STEPS
    return min(steps, most // walkers)


def _map_leaves(function: Callable[..., Any], *trees: Any) -> Any:
    """Apply `function` to the matching arrays of `trees`: nested dicts, lists and tuples alike.

    The result is nested in the same way. None stays None, and a key that some lack is left out.
    """
    first = trees[0]
    if isinstance(first, Mapping):
        shared = (key for key in first if all(key in tree for tree in trees))
        return {key: _map_leaves(function, *(tree[key] for tree in trees)) for key in shared}
    if isinstance(first, list | tuple):
        children = (_map_leaves(function, *matching) for matching in zip(*trees, strict=True))
        is_named_tuple = hasattr(first, "_fields")
        return type(first)(*children) if is_named_tuple else type(first)(children)
    return None if first is None else function(*trees)


@dataclass
class _AllRounds:
    """Stands in for the method `name` of NumPyro's `MCMC`, to return the draws of every round.

    NumPyro's own knows of its last run alone. `by_chain` holds (chain, draw, ...) arrays, and
    `state` is the sampler's state at their end.
    """

    mcmc: Any
    name: str
    state: Any
    by_chain: Any

    def __call__(self, group_by_chain: bool = False) -> Any:
        """Every round's draws; or, if the sampler has been run since, what NumPyro returns."""
        if self.mcmc.last_state is not self.state:
            return getattr(type(self.mcmc), self.name)(self.mcmc, group_by_chain)
        if group_by_chain:
            return self.by_chain
        return _map_leaves(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.by_chain)


@dataclass
class NumPyro:
    """The driver of NumPyro's `MCMC`. Each round is one `run`, from where the last ended.

    With no random key, it carries on from the draws that it has. `rounds` keeps what two of its
    methods returned after each round, since NumPyro forgets them.
    """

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
        self._users_warmup_state = self.mcmc.post_warmup_state
        # With a key, the draws that it already has count as taken, and so are left out.
        self._taken_state = None if self._key is None else self.mcmc.last_state
        fields = list(self.kwargs.get("extra_fields", ()))
        if self._key is None:  # The rounds go on collecting what its own run did.
            fields += self.mcmc.get_extra_fields()
        if has_inner_hmc(self.mcmc):
            fields.append(INNER_DIVERGENCES)
        if fields:
            self.kwargs["extra_fields"] = tuple(dict.fromkeys(fields))

    def advance(self, wanted: int, most: int) -> bool:
        """Run NumPyro for its own `num_samples`. False if a later round would exceed `most`."""
        mcmc, key, options = self.mcmc, self._key, self.kwargs
        if key is None and mcmc.num_chains * (mcmc.num_samples // mcmc.thinning) > most:
            return False
        if key is None:
            mcmc.post_warmup_state = mcmc.last_state
            key = mcmc.last_state.rng_key
            options = {name: value for name, value in options.items() if name != "init_params"}
        mcmc.run(key, *self.args[1:], **options)
        self._key = None
        return True

    def take(self) -> Any:
        """The draws of NumPyro's last round, which also go to `rounds`; or None if not new."""
        if self.mcmc.last_state is self._taken_state:
            return None
        self._taken_state = self.mcmc.last_state
        for name, kept in self.rounds.items():
            kept.append(getattr(self.mcmc, name)(group_by_chain=True))
        return from_pyro(self.mcmc, None)

    def close(self) -> None:
        """Restore the warm-up state, and make NumPyro's methods return every round's draws."""
        self.mcmc.post_warmup_state = self._users_warmup_state
        for name, kept in self.rounds.items():
            if len(kept) > 1:
                joined = _map_leaves(_end_to_end, *kept)
                setattr(self.mcmc, name, _AllRounds(self.mcmc, name, self.mcmc.last_state, joined))


def _end_to_end(*leaves: Any) -> Any:
    """Join (chain, draw, ...) arrays along the draws, in their own library, such as JAX."""
    library = leaves[0].__array_namespace__() if hasattr(leaves[0], "__array_namespace__") else np
    return library.concatenate(leaves, axis=1)


@dataclass
class Function:
    """The driver of a function that returns the next draws, or None when it has no more."""

    call: Callable[[], Any]
    piece: Any = None

    def advance(self, wanted: int, most: int) -> bool:
        """Call the function once, unless `most` is used up. Return whether it gave draws."""
        self.piece = self.call() if most > 0 else None
        return self.piece is not None

    def take(self) -> Any:
        """Hand over the draws of the last call, once; after that, None."""
        piece, self.piece = self.piece, None
        return piece

    def close(self) -> None:
        return None


def driver_of(sampler: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Driver:
    """The driver for emcee, zeus, NumPyro, a function or an iterator, with the arguments for it."""
    if is_emcee(sampler) and hasattr(sampler, "run_mcmc"):
        driver = Ensemble if hasattr(sampler, "backend") else Zeus
        return driver(sampler, args, kwargs)
    if is_pyro(sampler) and hasattr(sampler, "post_warmup_state"):
        return NumPyro(sampler, args, kwargs)
    if callable(sampler):
        return Function(lambda: sampler(*args, **kwargs))
    if isinstance(sampler, Iterator) and not args and not kwargs:
        return Function(lambda: next(sampler, None))
    raise InputError(
        f"sampler is a {type(sampler).__name__}. Pass emcee's or zeus's EnsembleSampler, NumPyro's "
        "MCMC, or a function or an iterator that gives the next draws. For PyMC, use "
        "Monitor.callback."
    )
