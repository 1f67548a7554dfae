"""Sound and broken runs, on which the verdict is judged. Each is made from a seeded generator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import signal, special, stats

from mcmcse_dask.base.arrays import Floats

Maker = Callable[[Generator], Any]
Shape = tuple[int, int, int]


def stationary(rng: Generator, phi: float, *shape: int) -> Floats:
    """An AR(1) of unit variance along the second axis."""
    steps = np.sqrt(1 - phi**2) * rng.standard_normal(shape)
    before = phi * rng.standard_normal(steps[:, :1].shape)
    return np.asarray(signal.lfilter([1.0], [1.0, -phi], steps, axis=1, zi=before)[0])


def gaussian(phi: float, *shape: int, then: Callable[[Floats], Any] = np.asarray) -> Maker:
    return lambda rng: then(stationary(rng, phi, *shape))


def margin(distribution: Any) -> Callable[[Floats], Floats]:
    return lambda z: distribution.isf(special.ndtr(-z))


def rejecting(rng: Generator, x: Floats, accepted: float) -> Floats:
    """Proposals `x`, of which only a share is taken."""
    taken = np.cumsum(rng.random(x.shape[:2]) < accepted, axis=1)
    return x[np.arange(len(x))[:, None], np.minimum(taken, x.shape[1] - 1)]


def _redundant(z: Floats) -> Floats:
    shares = special.softmax(z, axis=-1)
    return np.dstack([shares, z[..., 0], z[..., 0], np.zeros(z.shape[:2])])


def _both(first: Maker, second: Maker, join: Callable[[Floats, Floats], Floats]) -> Maker:
    return lambda rng: join(first(rng), second(rng))


SOUND: dict[str, Maker] = {
    "independent": gaussian(0.0, 4, 1000, 10),
    "2,000 parameters": gaussian(0.2, 4, 1000, 2000),
    "antithetic": gaussian(-0.5, 4, 1000, 10),
    "slow but long": gaussian(0.9, 4, 5000, 10),
    "one chain": gaussian(0.7, 1, 10_000, 10),
    "many short chains": gaussian(0.5, 500, 40, 10),
    "unequal lengths": gaussian(0.5, 3, 6000, 10, then=lambda z: [z[0], z[1, :2500], z[2, :900]]),
    "lognormal": gaussian(0.5, 4, 2000, 200, then=lambda z: np.exp(0.8 * z)),
    "Student's t(5)": gaussian(0.5, 4, 2000, 10, then=margin(stats.t(5))),
    "rare event": gaussian(0.5, 4, 5000, 50, then=lambda z: z > 2.3),
    "counts": gaussian(0.5, 4, 2000, 20, then=lambda z: np.exp(0.6 * z).astype(int)),
    "spike and slab": _both(
        gaussian(0.8, 4, 5000, 20),
        gaussian(0.3, 4, 5000, 20),
        lambda a, b: np.where(a > 1, b + 2, 0),
    ),
    "two modes, well mixed": _both(
        gaussian(0.9, 4, 10_000, 5), gaussian(0.3, 4, 10_000, 5), lambda a, b: b + np.copysign(3, a)
    ),
    "5% accepted": lambda rng: rejecting(rng, rng.standard_normal((4, 20_000, 5)), 0.05),
    "redundant columns": gaussian(0.3, 4, 2000, 4, then=_redundant),
    "4,000 chains of 20": gaussian(0.5, 4000, 20, 5),
}


@dataclass(frozen=True)
class Fault:
    """A sound run whose first parameter is changed, and the kinds that would name that rightly.

    `change` takes the draws, the time from 0 to 1, each chain's number, and the generator. The
    fault is absent before the time `onset`.
    """

    kinds: str
    change: Callable[..., Floats]
    shape: Shape = (4, 10_000, 5)
    onset: float = 0.0
    everywhere: bool = False  # It changes every parameter.

    def __call__(self, rng: Generator) -> Floats:
        x = stationary(rng, 0.3, *self.shape)
        time, chain = np.linspace(0, 1, x.shape[1])[:, None], np.arange(len(x))[:, None, None]
        which = slice(None if self.everywhere else 1)
        x[..., which] = self.change(x=x[..., which], t=time, c=chain, rng=rng)
        return x


def _halted(x: Floats, t: Floats, c: Floats, **_: Any) -> Floats:
    return np.where((c == 0) & (t >= 0.4) & (t < 0.5), x[:, [int(0.4 * len(t))]], x)


LONG, WIDE = (1, 40_000, 5), (4, 2500, 500)
UNSETTLED = "drift chains-disagree too-short"
BROKEN: dict[str, Fault] = {
    "shifted chain": Fault("chains-disagree", lambda x, c, **_: x + 0.4 * (c == 0)),
    "shifted chain, among 500": Fault("chains-disagree", lambda x, c, **_: x + (c == 0), WIDE),
    "narrow chain": Fault("chains-disagree", lambda x, c, **_: np.where(c == 0, 0.6 * x, x)),
    "burn-in, one chain": Fault("burn-in", lambda x, t, **_: x + 30 * np.exp(-t / 2.5e-4), LONG),
    "burn-in, four chains": Fault("burn-in", lambda x, t, **_: x + 50 * np.exp(-t / 5e-4)),
    "long burn-in": Fault("burn-in", lambda x, t, **_: x - 8 * np.exp(-30 * t)),
    "drifting mean": Fault("drift", lambda x, t, **_: x + t / 2),
    "drifting spread": Fault("drift", lambda x, t, **_: (t + 0.5) * x),
    "one jump between modes": Fault(
        UNSETTLED, lambda x, t, **_: np.where(t > 0.7, x + 4, x), LONG, onset=0.7
    ),
    "slow spread": Fault(
        UNSETTLED, lambda x, rng, **_: x * np.exp(0.7 * stationary(rng, 0.9995, *x.shape))
    ),
    "one slow parameter, among 500": Fault(
        UNSETTLED, lambda x, rng, **_: stationary(rng, 0.995, *x.shape), WIDE
    ),
    "frozen for a while": Fault("stuck", _halted, onset=0.4, everywhere=True),
    "the same seed": Fault("dependent-chains", lambda x, **_: x[:1], (4, 5000, 5), everywhere=True),
    "walkers that share noise": Fault(
        "dependent-chains",
        lambda x, rng, **_: (
            stationary(rng, 0.5, *x.shape) + stationary(rng, 0.5, 1, *x.shape[1:]) / 2
        ),
        (32, 2000, 5),
        everywhere=True,
    ),
    "Cauchy": Fault("heavy-tails", lambda x, **_: margin(stats.cauchy)(x)),
    "one-sided tail, no variance": Fault(
        "heavy-tails", lambda x, **_: margin(stats.pareto(1.2))(x)
    ),
}


def _ridge(width: int) -> Maker:
    """Two chains lie on each side of a narrow ridge along x[0] = x[1]."""

    def make(rng: Generator) -> Floats:
        x = stationary(rng, 0.3, 4, 1000, width)
        x[..., 1] = x[..., 0] + (x[..., 1] + [[-1.5], [-1.5], [1.5], [1.5]]) / 50
        return x

    return make


def _slow_difference(rng: Generator) -> Floats:
    x = stationary(rng, 0.3, 4, 2000, 20)
    x[..., 1] = x[..., 0] + 0.03 * stationary(rng, 0.998, 4, 2000)
    return x


def _sum_off(rng: Generator) -> Floats:
    """Forty parameters whose mean is held near 0; but in the last chain, near something else."""
    free, level = stationary(rng, 0.2, 4, 1000, 40), stationary(rng, 0.2, 4, 1000, 1)
    level[3] += 2
    return free - free.mean(2, keepdims=True) + level / 100


def _field(chains: int, draws: int, level: Maker) -> Maker:
    """A thousand parameters that mix well, plus a faint `level` that they share."""
    return _both(gaussian(0.2, chains, draws, 1000), level, np.add)


_WAVE = 0.04 * np.sin(np.arange(1000) / 30)
# Each parameter alone looks sound, but a combination has one of the kinds in UNSETTLED.
BROKEN_JOINTLY: dict[str, Maker] = {
    "either side of a ridge": _ridge(2),
    "a ridge among 100": _ridge(100),
    "a slow difference": _slow_difference,
    "a sum that one chain has wrong": _sum_off,
    "a field's level differs": _field(4, 2000, lambda rng: 0.015 * np.arange(4)[:, None, None]),
    "a field's level is slow": _field(4, 2000, gaussian(0.999, 4, 2000, 1, then=lambda z: z / 40)),
    "a slow wave, one chain": _field(
        1, 8000, gaussian(0.998, 1, 8000, 1, then=lambda z: _WAVE * z)
    ),
}
