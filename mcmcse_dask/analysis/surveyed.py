"""The first read of every analysis, and what it shows to be wrong with the draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, known, together
from mcmcse_dask.errors import ConvergenceWarning, DegenerateWarning, Notes, listing
from mcmcse_dask.kernels.compiled import Bools, Floats
from mcmcse_dask.kernels.scales import grain_for, memory
from mcmcse_dask.statistics.spread import FEWEST_DRAWS, Scattering, Spread
from mcmcse_dask.statistics.survey import KEPT_BATCHES, Survey, Surveying

DISAGREE = 1e-4  # The chance below which chain means are taken to differ.
SHORT_RUN = 100


@dataclass(frozen=True, eq=False)
class Frame:
    """x → (x - origin)·scale. The scale is a power of two, so it costs no precision."""

    origin: Floats
    scale: Floats

    @classmethod
    def around(cls, low: Floats, high: Floats, needed: Bools) -> "Frame":
        exponent = np.frexp(np.where(high > low, high / 2 - low / 2, high))[1]
        scale = np.ldexp(1.0, np.clip(-exponent, -1000, 1000))
        return cls(np.where(needed, low / 2 + high / 2, 0.0), np.where(needed, scale, 1.0))

    def __call__(self, values: Floats, columns: slice) -> Floats:
        moved = values - self.origin[columns]
        moved *= self.scale[columns]
        return moved


@dataclass(frozen=True, eq=False)
class Surveyed:
    """A survey of `draws`, which are the user's moved into `frame`."""

    draws: Draws
    frame: Frame
    survey: Survey
    grain: int
    scatter: Floats | None = None

    @property
    def spread(self) -> Spread:
        return self.survey.spread

    @property
    def usable(self) -> Bools:
        return self.spread.usable & (self.draws.total >= FEWEST_DRAWS)

    @property
    def standard(self) -> tuple[Floats, Floats]:
        """The origin and scale that standardise `draws`."""
        return self.spread.mean, self.spread.scale

    @property
    def mean(self) -> Floats:
        mean = self.frame.origin + self.spread.mean / self.frame.scale
        return np.where(self.spread.finite, mean, np.nan)

    @property
    def sd(self) -> Floats:
        return np.where(self.spread.finite, self.spread.sd / self.frame.scale, np.nan)

    @property
    def clear_memory(self) -> Floats:
        """Each parameter's memory, in draws, without what chance would find among so many."""
        return np.asarray(memory(self.survey.levels, self.draws.width)[0])

    def masked(self, values: Floats) -> Floats:
        return np.where(self.usable, values, np.nan)


def kept_batches(joint_width: int) -> int:
    """Enough coarse batches for a lugsail that still leaves more of them than parameters."""
    return max(KEPT_BATCHES, 8 * joint_width)


def survey(
    draws: Draws, r: int = 3, joint: bool = False, scatter: bool = False
) -> Analysis[Surveyed]:
    """One read; and a second in a safer frame, if squares overflowed or sums lost digits."""
    grain = grain_for(draws.lengths, kept_batches(draws.width * joint))
    statistic = Surveying(draws.lengths, grain, r, keep=joint)

    def read(view: Draws) -> Analysis[list[Any]]:
        products = ask(view, Scattering(view.width)) if scatter else known(None)
        return together(ask(view, statistic), products)

    found, products = yield from read(draws)
    frame = Frame.around(found.spread.low, found.spread.high, _unsafe(found.spread))
    if frame.origin.any() or (frame.scale != 1).any():
        draws, found, products = draws.map(frame), None, None
        found, products = yield from read(draws)
    return Surveyed(draws, frame, found, grain, products)


def _unsafe(spread: Spread) -> Bools:
    size = np.maximum(np.abs(spread.low), np.abs(spread.high))
    extreme = (size > 1e100) | (size < 1e-100) | (np.abs(spread.mean) > 1e6 * spread.sd)
    return np.asarray(np.isfinite(size) & (spread.high > spread.low) & extreme)


def examine(
    draws: Draws, notes: Notes, r: int = 3, joint: bool = False, scatter: bool = False
) -> Analysis[Surveyed]:
    """A survey, with its warnings."""
    surveyed = yield from survey(draws, r, joint, scatter)
    note_degenerate(surveyed, notes)
    note_chains(surveyed, notes)
    return surveyed


def note_degenerate(surveyed: Surveyed, notes: Notes) -> None:
    draws, spread = surveyed.draws, surveyed.spread
    if draws.total < FEWEST_DRAWS:
        message = f"Too few draws for {draws.layout.named(np.arange(draws.width))}: {draws.total}"
        return notes.add(
            f"{message}, and an error needs {FEWEST_DRAWS}. The result is NaN.", DegenerateWarning
        )
    kinds = {"Constant": spread.finite & ~spread.usable, "Not finite": ~spread.finite}
    found = [
        f"{kind}: {draws.layout.named(which)}." for kind, which in kinds.items() if which.any()
    ]
    if found:
        outcome = "Such a parameter gets NaN, and is left out of multivariate results."
        notes.add(" ".join([*found, outcome]), DegenerateWarning)


def disagreeing(surveyed: Surveyed) -> Bools:
    """Where chain means differ beyond chance, and by enough to matter: an R-hat above 1.05, or
    a variance five times what batches show."""
    draws, spread = surveyed.draws, surveyed.spread
    if draws.chains < 2:
        return np.zeros(draws.width, bool)
    within, between = np.nan_to_num(spread.chain_variances).mean(0), spread.between(draws.lengths)
    large = (between > max(0.1 * draws.length, 20) * within) | (
        between > 5 * surveyed.survey.variances[0]
    )
    return surveyed.usable & large & (surveyed.survey.agreement < DISAGREE / draws.width)


def stuck(surveyed: Surveyed) -> Bools:
    """Which (chain, parameter) never move, although they should."""
    draws, spread, usable = surveyed.draws, surveyed.spread, surveyed.usable
    still = (spread.chain_variances == 0) & usable & (draws.lengths[:, None] >= 50)
    everywhere = still.sum(1, keepdims=True) == usable.sum()
    # The indicator of a rare event is constant in some chains by chance.
    common = spread.high - spread.low < np.sqrt(draws.length / 20) * spread.sd
    return np.asarray(still & (everywhere | common & (still.sum(0) <= draws.chains / 2)))


def note_chains(surveyed: Surveyed, notes: Notes) -> None:
    draws = surveyed.draws
    if (apart := disagreeing(surveyed)).any():
        notes.add(
            f"The chains disagree on {draws.layout.named(apart)}: they have not converged to one "
            "distribution. Run them longer, drop more burn-in, or look for several modes.",
            ConvergenceWarning,
        )
    if (still := stuck(surveyed)).any():
        notes.add(
            f"Stuck: chain {listing(draws.chain_names[still.any(1)])} never moves in "
            f"{draws.layout.named(np.flatnonzero(still.any(0)))}. Check its starting point and "
            "step size.",
            ConvergenceWarning,
        )


def too_short(surveyed: Surveyed, tau: Floats) -> Bools:
    """Where the run spans too few of its slowest autocorrelation times to judge its own error."""
    slowest = np.fmax(tau, 2 * surveyed.clear_memory)
    return surveyed.usable & (surveyed.draws.total < SHORT_RUN * slowest) & ~disagreeing(surveyed)


def note_short(surveyed: Surveyed, tau: Floats, notes: Notes) -> None:
    if (short := too_short(surveyed, tau)).any():
        notes.add(
            f"The run is too short for {surveyed.draws.layout.named(short)}: it spans fewer than "
            f"{SHORT_RUN} autocorrelation times, so the error may be understated. Run longer.",
            ConvergenceWarning,
        )
