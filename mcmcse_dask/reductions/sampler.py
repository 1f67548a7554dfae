"""What a sampler's own statistics add up to, and where its divergent draws lie."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Block, Needs, Span, Statistic, merged

# Of each chain, the divergent draws whose places are kept.
MOST_LOCATED = 1000


@dataclass(frozen=True)
class SamplerState:
    """Of `count` steps of one chain. `places` are those of its first divergences.

    Of the `energies` that are known, it has the mean, the centred sum of squares, the sum of
    squared changes, the first and the last.
    """

    count: int = 0
    divergences: int = 0
    saturated: int = 0
    energies: int = 0
    mean: float = 0.0
    squares: float = 0.0
    changes: float = 0.0
    first: float = 0.0
    last: float = 0.0
    places: tuple[int, ...] = ()

    @classmethod
    def of(cls, rows: Floats, start: int = 0) -> Self:
        """From (step, 3) rows as `SamplerRows` makes them."""
        diverging, energy, saturated = rows.T
        places = start + np.flatnonzero(diverging > 0)
        state = cls(
            len(rows),
            len(places),
            int((saturated > 0).sum()),
            places=tuple(places[:MOST_LOCATED].tolist()),
        )
        if not len(energy := energy[np.isfinite(energy)]):
            return state
        return replace(
            state,
            energies=len(energy),
            mean=energy.mean(),
            squares=energy.var() * len(energy),
            changes=(np.diff(energy) ** 2).sum(),
            first=energy[0],
            last=energy[-1],
        )

    def merge(self, other: Self) -> Self:
        energies, gap = self.energies + other.energies, other.mean - self.mean
        share, both = other.energies / max(energies, 1), bool(self.energies and other.energies)
        return type(self)(
            self.count + other.count,
            self.divergences + other.divergences,
            self.saturated + other.saturated,
            energies,
            self.mean + gap * share,
            self.squares + other.squares + gap**2 * self.energies * share,
            self.changes + other.changes + both * (other.first - self.last) ** 2,
            self.first if self.energies else other.first,
            other.last if other.energies else self.last,
            (self.places + other.places)[:MOST_LOCATED],
        )


_ByChain = dict[int, SamplerState]


@dataclass(frozen=True, eq=False)
class SamplerReduction(Statistic[_ByChain, _ByChain]):
    """Its draws are those of `Draws.sampler_view`."""

    grows = True

    @property
    def needs(self) -> Needs:
        return Needs(joint=True)

    def block(self, block: Block) -> _ByChain:
        return {
            i: SamplerState.of(rows, block.start)
            for i, rows in enumerate(block.values, block.chain)
        }

    def combine(self, left: _ByChain, right: _ByChain) -> _ByChain:
        return merged(left, right)

    def finish(self, partial: _ByChain, part: slice, columns: slice) -> _ByChain:
        return partial


_Summed = tuple[Floats, list[Ints]]


@dataclass(frozen=True, eq=False)
class RowSums(Statistic[_Summed, Floats]):
    """The sum of the draws at `places` of `chains`. A partial result says which it has."""

    chains: Ints
    places: Ints
    grows = True

    def _within(self, chain: int, count: int, start: int, stop: int) -> Ints:
        here = (self.chains >= chain) & (self.chains < chain + count)
        return np.stack([self.chains, self.places])[
            :, here & (self.places >= start) & (self.places < stop)
        ]

    def block(self, block: Block) -> _Summed:
        chains, places = here = self._within(
            block.chain, len(block.values), block.start, block.stop
        )
        return block.values[chains - block.chain, places - block.start].sum(0), [here]

    def carried(self, partial: _Summed, spans: Sequence[Span]) -> _Summed | None:
        then, now = (
            np.hstack(each) for each in (partial[1], [self._within(*s[:4]) for s in spans])
        )
        return partial if sorted(then.T.tolist()) == sorted(now.T.tolist()) else None

    def combine(self, left: _Summed, right: _Summed) -> _Summed:
        return left[0] + right[0], left[1] + right[1]

    def finish(self, partial: _Summed, part: slice, columns: slice) -> Floats:
        return partial[0][part]


@dataclass(frozen=True, eq=False)
class SamplerSummary:
    """What a sampler's statistics add up to. It is empty if there are none.

    `states` are by the chain's place. `divergent_mean` is each parameter's mean over the `located`
    divergent draws. The properties are arrays with a value for each of the `chains`.
    """

    states: _ByChain = field(default_factory=dict)
    located: int = 0
    divergent_mean: Floats | None = None

    @property
    def chains(self) -> Ints:
        """The places of the chains that have statistics."""
        return np.array(list(self.states), np.int64)

    @property
    def steps(self) -> Ints:
        return np.array([state.count for state in self.states.values()], np.int64)

    @property
    def divergences(self) -> Ints:
        return np.array([state.divergences for state in self.states.values()], np.int64)

    @property
    def saturated(self) -> Ints:
        """The steps that reached the maximum tree depth."""
        return np.array([state.saturated for state in self.states.values()], np.int64)

    @property
    def energies(self) -> Ints:
        """The steps whose energy is known."""
        return np.array([state.energies for state in self.states.values()], np.int64)

    @property
    def bfmi(self) -> Floats:
        """The E-BFMI: Σ (E_t - E_(t-1))² over Σ (E_t - Ē)², for the energies E."""
        changes = np.array([state.changes for state in self.states.values()])
        return changes / np.array([state.squares for state in self.states.values()])

    def divergent_steps(self) -> tuple[Ints, Ints]:
        """The chain and the step of each divergence whose place was kept."""
        pairs = [(chain, step) for chain, state in self.states.items() for step in state.places]
        chains, steps = np.array(pairs, np.int64).reshape(-1, 2).T
        return chains, steps

    def divergent_draws(self, stride: int) -> tuple[Ints, Ints]:
        """The chain and the draw of those that are left when one step in `stride` is kept."""
        chains, steps = self.divergent_steps()
        kept = steps % stride == 0
        return chains[kept], steps[kept] // stride
