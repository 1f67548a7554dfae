"""All that a monitor keeps of the draws between two places at which it might cut the chains."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, frozen
from mcmcse_dask.engine.statistic import Block, merged
from mcmcse_dask.estimators.parts.first_pass import Rescaling, out_of_range
from mcmcse_dask.formulas.moments import Moments
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.moments import MIDDLE
from mcmcse_dask.reductions.sampler import MOST_LOCATED, SamplerState, SamplerSummary
from mcmcse_dask.reductions.scatter import ScatterState

_ORIGIN_AMONG = 9  # first draws


class Sizes(NamedTuple):
    """The draws in a `batch` and in a `segment`; and the `stride` of the sample that goes with a
    p × p matrix, or None if none is kept."""

    batch: int
    segment: int
    stride: int | None


@dataclass
class Phase:
    """The summaries of all chains' draws between two possible ends of the burn-in.

    They are of the draws from `start` on, after `rescaling`. Each phase has its own, so that a wild
    start costs the later draws no digits.

    `chains` and `sampler` are by chain number. Each chain's state is kept as if it were chain 0,
    since others may yet come before it. `scatter` pools the chains, and is None unless a matrix is
    wanted. `divergent_sum` is the sum of `located` divergent draws, in the user's units.
    """

    start: int
    rescaling: Rescaling
    chains: dict[int, FirstPassState] = field(default_factory=dict)
    scatter: ScatterState | None = None
    sampler: dict[int, SamplerState] = field(default_factory=dict)
    located: int = 0
    divergent_sum: Floats | float = 0.0

    def __post_init__(self) -> None:
        self._magnitude = np.zeros(len(self.rescaling.scale))  # the largest |rescaled draw|
        for state in self.chains.values():
            self._magnitude = np.fmax(self._magnitude, _largest_magnitude(state))

    @classmethod
    def beginning_with(cls, rows: Floats, start: int) -> Self:
        """An empty phase, whose origin is the median of the first few (draw, parameter) `rows`.

        The very first draw would not do, since it may be wild.
        """
        ordered = np.sort(rows[:_ORIGIN_AMONG], axis=0)
        origin = np.nan_to_num(ordered[len(ordered) // 2], posinf=0, neginf=0)
        return cls(start, Rescaling(origin, np.ones(len(origin))))

    @classmethod
    def joined(cls, phases: Sequence[Self]) -> Self:
        """Consecutive `phases` as one, about the origin of the last."""
        if len(phases) == 1:
            return phases[0]
        origin = phases[-1].rescaling.origin
        furthest = np.fmax.reduce([phase._furthest_from(origin) for phase in phases])
        unsafe = (furthest > 0) & np.isfinite(furthest) & out_of_range(-furthest, furthest)
        common = Rescaling(origin, Rescaling.around(-furthest, furthest, unsafe).scale)
        return reduce(cls._merge, (phase._in_units(common) for phase in phases))

    def _furthest_from(self, origin: Floats) -> Floats:
        """For each parameter, a bound on how far any draw lies from `origin`."""
        return np.abs(self.rescaling.origin - origin) + self._magnitude / self.rescaling.scale

    def _in_units(self, rescaling: Rescaling) -> Self:
        """This phase as it would be with another `rescaling`."""
        chains, scatter = self.chains, self.scatter
        exponents = np.frexp(rescaling.scale)[1] - np.frexp(self.rescaling.scale)[1]
        if exponents.any():  # Scales are powers of two, so this costs no precision.
            chains = {chain: state.scaled(exponents) for chain, state in chains.items()}
            scatter = scatter and scatter.scaled(exponents)
        shift = (self.rescaling.origin - rescaling.origin) * rescaling.scale
        if shift.any():
            chains = {
                chain: state.shifted(shift, self.start, self.start + moments_of(state).count)
                for chain, state in chains.items()
            }
            scatter = scatter and scatter.shifted(shift)
        return replace(self, rescaling=rescaling, chains=chains, scatter=scatter)

    def _merge(self, other: Self) -> Self:
        """This phase and the `other`, which follows it and is in the same units, as one."""
        if self.scatter and other.scatter:
            scatter: ScatterState | None = self.scatter.merge(other.scatter)
        else:
            scatter = self.scatter or other.scatter
        return type(self)(
            self.start,
            self.rescaling,
            merged(self.chains, other.chains),
            scatter,
            merged(self.sampler, other.sampler),
            self.located + other.located,
            self.divergent_sum + other.divergent_sum,
        )

    def add(self, chain: int, rows: Floats, first: int, sizes: Sizes) -> None:
        """Summarise a chain's next (draw, parameter) `rows`, which begin at its draw `first`.

        If their squares could overflow or underflow, the phase's units are changed first.
        """
        columns = slice(0, rows.shape[1])
        values = frozen(self.rescaling(rows, columns))[None]
        block = Block(values, 0, first, first + len(rows), columns)
        state = FirstPassState.of(block, sizes.batch, sizes.segment, split=False)
        magnitude = np.fmax(self._magnitude, _largest_magnitude(state))
        unsafe = (magnitude > 0) & out_of_range(-magnitude, magnitude)
        if unsafe.any() and self._rescale(rows, unsafe):
            self.add(chain, rows, first, sizes)  # again, in the new units
            return
        self._magnitude = magnitude
        state = with_ends(state, rows[0], rows[-1])
        self.chains[chain] = self.chains[chain].merge(state) if chain in self.chains else state
        if sizes.stride:
            scatter = ScatterState.of(block, sizes.stride)
            self.scatter = self.scatter.merge(scatter) if self.scatter else scatter

    def _rescale(self, rows: Floats, unsafe: Bools) -> bool:
        """Change the scales of the `unsafe` parameters so that these (draw, parameter) `rows` fit.

        Return whether any changed.
        """
        origin, scale = self.rescaling.origin, self.rescaling.scale
        furthest = np.fmax(np.abs(rows - origin).max(0), self._furthest_from(origin))
        fitting_scale = Rescaling.around(-furthest, furthest, unsafe).scale
        new_scale = np.where(unsafe & np.isfinite(furthest), fitting_scale, scale)
        if (new_scale == scale).all():
            return False
        rescaled = self._in_units(Rescaling(origin, new_scale))
        self.rescaling, self._magnitude = rescaled.rescaling, rescaled._magnitude
        self.chains, self.scatter = rescaled.chains, rescaled.scatter
        return True

    def add_statistics(self, chain: int, statistics: Floats, rows: Floats | None) -> None:
        """Merge in the (step, 3) sampler statistics of a chain's next steps.

        `rows` are their (step, parameter) draws, or None if those were thinned away. A chain's
        first `MOST_LOCATED` divergent draws are summed, to say where the divergences lie.
        """
        earlier = self.sampler.get(chain, SamplerState())
        new = SamplerState.of(statistics)
        if rows is None:
            new = replace(new, places=())
        elif divergent := list(new.places[: MOST_LOCATED - len(earlier.places)]):
            self.located += len(divergent)
            self.divergent_sum = self.divergent_sum + rows[divergent].sum(0)
        self.sampler[chain] = earlier.merge(new)

    def coarsened(self, base_size: int) -> Self:
        """This phase with its batch sums joined into batches of `base_size` draws."""
        chains = {chain: state.coarsened(base_size) for chain, state in self.chains.items()}
        return replace(self, chains=chains)

    def sampler_summary(self) -> SamplerSummary:
        """The sampler's statistics, with chains renumbered from 0, and the mean divergent draw."""
        states = {
            index: self.sampler[chain]
            for index, chain in enumerate(sorted(self.chains))
            if chain in self.sampler
        }
        mean = np.asarray(self.divergent_sum / self.located) if self.located else None
        return SamplerSummary(states, self.located, mean)


def moments_of(state: FirstPassState) -> Moments:
    """The moments of the one chain in `state`. It is still growing, so it is not kept in halves."""
    return state.moments.parts[0, MIDDLE]


def with_ends(state: FirstPassState, first: Floats, last: Floats) -> FirstPassState:
    """One chain's `state`, with its `first` and `last` draws in the user's units.

    A repeat is then known for one across phases too, whose own units differ.
    """
    assert state.segments is not None
    return replace(state, segments=state.segments.with_ends(first.copy(), last.copy()))


def _largest_magnitude(state: FirstPassState) -> Floats:
    """Each parameter's largest absolute value among the rescaled draws of one chain's `state`."""
    moments = moments_of(state)
    return np.fmax(np.abs(moments.low[0]), np.abs(moments.high[0]))
