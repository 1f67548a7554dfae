"""Random-walk Metropolis on the log scale, and tempering on top of it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputError

LogDensity = Callable[[Floats], float]


class Walk:
    """States shaped (chain, [temperature,] dimension), and a record of all that moves them."""

    def __init__(self, log_density: LogDensity, start: Floats, seed: int) -> None:
        self.log_density = log_density
        self.rng = np.random.default_rng(seed)
        self.state = start.copy()
        self.log_p = self._evaluate(start)
        self.record: dict[str, list[Any]] = defaultdict(list)
        if not np.isfinite(self.log_p).all():
            raise InputError("The log density must be finite at every starting point.")

    def _evaluate(self, points: Floats) -> Floats:
        """The log density at each of the (..., dimension) `points`, shaped (...)."""
        values = [self.log_density(point) for point in points.reshape(-1, points.shape[-1])]
        return np.array(values, float).reshape(points.shape[:-1])

    def keep(self, **values: Any) -> None:
        """Append a copy of each value to the record, under its name."""
        for name, value in values.items():
            self.record[name].append(np.copy(value))

    def decide(self, prefix: str, log_ratio: Floats) -> Bools:
        """Accept each move with probability min(1, exp(`log_ratio`)), and return which were.

        The decision is recorded under names that start with `prefix`.
        """
        uniform = self.rng.random(log_ratio.shape)
        accepted: Bools = np.log(uniform) < log_ratio  # A NaN ratio is a rejection.
        self.keep(
            **{
                f"{prefix}uniform": uniform,
                f"{prefix}log_ratio": log_ratio,
                f"{prefix}accepted": accepted,
            }
        )
        return accepted

    def step(self, scale: Any, beta: Floats) -> None:
        """One Metropolis update of each state on the density to the power `beta`."""
        normal = self.rng.standard_normal(self.state.shape)
        proposal = self.state + scale * normal / np.sqrt(beta)[..., None]
        self.move(normal, proposal, beta)

    def move(self, normal: Floats, proposal: Floats, beta: Any = 1, log_hastings: Any = 0) -> None:
        """Accept or reject the `proposal` that was made from `normal`, for each state."""
        log_p = self._evaluate(proposal)
        self.keep(state=self.state, normal=normal, proposal=proposal)
        accepted = self.decide("", beta * (log_p - self.log_p) + log_hastings)
        self.state[accepted], self.log_p[accepted] = proposal[accepted], log_p[accepted]

    def kept(self, flag: str) -> Floats:
        """The recorded results at only the steps that have this `flag`, padded with NaN."""
        states, is_kept = (np.stack(self.record[name], axis=1) for name in ("result", flag))
        x = np.full((len(is_kept), is_kept.sum(1).max(), states.shape[2]), np.nan)
        x[np.arange(x.shape[1]) < is_kept.sum(1)[:, None]] = states[is_kept]
        return x

    def tree(self, x: Floats, debug: bool) -> xr.DataTree:
        """A tree with the (chain, draw, dimension) draws `x`, and with the record if `debug`."""
        coords = {"chain": np.arange(len(x)), "draw": np.arange(x.shape[1])}
        groups = {"posterior": xr.Dataset({"x": (("chain", "draw", "x_dim_0"), x)}, coords)}
        if debug:
            state_dims = ("temperature", "x_dim_0") if self.state.ndim == 3 else ("x_dim_0",)
            dims = ("chain", "step", *state_dims)
            steps = {name: np.stack(values, axis=1) for name, values in self.record.items()}
            groups["debug"] = xr.Dataset(
                {name: (dims[: values.ndim], values) for name, values in steps.items()}
            )
        return xr.DataTree.from_dict(groups)


def _points(start: Any) -> Floats:
    """The starting points as a (chain, dimension) array. A single point makes one chain."""
    return np.array(start, float, ndmin=2)


def _betas(temperatures: Sequence[float]) -> Floats:
    """The inverse temperatures, once it is checked that the temperatures rise from 1."""
    if len(temperatures) < 2 or temperatures[0] != 1 or not (np.diff(temperatures) > 0).all():
        raise InputError("temperatures must be at least two, rising from 1.")
    return 1 / np.array(temperatures, float)


def metropolis(
    log_density: LogDensity,
    start: Any,
    *,
    scale: Any = 1.0,
    draws: int = 10_000,
    seed: int = 0,
    debug: bool = False,
) -> xr.DataTree:
    """Random-walk Metropolis with normal proposals of sd `scale`.

    Parameters
    ----------
    log_density : callable
        Of one point, up to a constant.
    start : (chain, dimension) array
    debug : bool
        Add a group with each step's ``state``, ``normal``, ``proposal``, ``log_ratio``,
        ``uniform`` and ``accepted``.

    Examples
    --------
    >>> metropolis(lambda x: -x @ x / 2, [[0.0], [1.0]], draws=50)["posterior"]["x"].shape
    (2, 50, 1)
    """
    walk = Walk(log_density, _points(start), seed)
    for _ in range(draws):
        walk.step(scale, np.ones(1))
        walk.keep(result=walk.state)
    return walk.tree(np.stack(walk.record["result"], axis=1), debug)


def parallel_tempering(
    log_density: LogDensity,
    start: Any,
    temperatures: Sequence[float] = (1, 3, 9, 27),
    *,
    scale: Any = 1.0,
    draws: int = 10_000,
    seed: int = 0,
    debug: bool = False,
) -> xr.DataTree:
    """`metropolis` at every temperature, each step followed by a swap of two neighbours.

    The draws are those at temperature 1. `debug` adds ``swap_level``, the cooler of the pair,
    with ``swap_log_ratio``, ``swap_uniform`` and ``swap_accepted``.

    Examples
    --------
    >>> parallel_tempering(lambda x: -x @ x / 2, [0.0], draws=50)["posterior"]["x"].shape
    (1, 50, 1)
    """
    beta = _betas(temperatures)
    walk = Walk(log_density, np.repeat(_points(start)[:, None], len(beta), axis=1), seed)
    chains = np.arange(len(walk.state))
    for _ in range(draws):
        walk.step(scale, beta)
        cooler = walk.rng.integers(len(beta) - 1, size=len(chains))
        gain = walk.log_p[chains, cooler + 1] - walk.log_p[chains, cooler]
        swapped = walk.decide("swap_", (beta[cooler] - beta[cooler + 1]) * gain)
        rows = chains[swapped, None]
        pairs = cooler[swapped, None] + np.arange(2)
        for values in (walk.state, walk.log_p):
            values[rows, pairs] = values[rows, pairs[:, ::-1]]
        walk.keep(swap_level=cooler, result=walk.state)
    return walk.tree(np.stack(walk.record["result"], axis=1)[:, :, 0], debug)


def serial_tempering(
    log_density: LogDensity,
    start: Any,
    temperatures: Sequence[float] = (1, 3, 9, 27),
    *,
    log_weights: Any = 0.0,
    scale: Any = 1.0,
    draws: int = 10_000,
    seed: int = 0,
    debug: bool = False,
) -> xr.DataTree:
    """`metropolis` whose temperature also takes a random walk, with prior `log_weights`.

    Of `draws` steps, only those that end at temperature 1 are kept, so chains are padded with
    NaN. `debug` adds ``level`` and ``jump_level``, with ``jump_log_ratio``, ``jump_uniform``
    and ``jump_accepted``.

    Examples
    --------
    >>> serial_tempering(lambda x: -x @ x / 2, [0.0], draws=50)["posterior"].sizes["draw"] < 50
    True
    """
    beta = _betas(temperatures)
    walk = Walk(log_density, _points(start), seed)
    weights = np.broadcast_to(log_weights, beta.shape)
    level = np.zeros(len(walk.state), np.int64)
    for _ in range(draws):
        walk.step(scale, beta[level])
        # A jump off either end proposes to stay, which keeps the proposal symmetric.
        proposed = np.clip(level + walk.rng.choice([-1, 1], len(level)), 0, len(beta) - 1)
        walk.keep(level=level, jump_level=proposed)
        log_ratio = (beta[proposed] - beta[level]) * walk.log_p + weights[proposed] - weights[level]
        jumped = walk.decide("jump_", log_ratio)
        level = np.where(jumped, proposed, level)
        walk.keep(result=walk.state, cold=level == 0)
    return walk.tree(walk.kept("cold"), debug)
