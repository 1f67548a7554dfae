"""What a sampler's own statistics add up to, and where its divergent draws lie."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, Needs, Span, Statistic, merged
from mcmcse_dask.kernels.compiled import Floats, Ints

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
    """The state of each chain by its place, and the mean of the `located` divergent draws."""

    chains: _ByChain = field(default_factory=dict)
    located: int = 0
    divergent_mean: Floats | None = None

    @property
    def divergent(self) -> Ints:
        """The chain and the step of each divergence whose place was kept, as (2, divergence)."""
        found = [(chain, step) for chain, state in self.chains.items() for step in state.places]
        return np.array(found, np.int64).reshape(-1, 2).T

    def divergent_draws(self, stride: int) -> Ints:
        """The same in draws, of those that were not thinned away."""
        chains, steps = self.divergent
        return np.stack([chains, steps // stride])[:, steps % stride == 0]

    def each(self, name: str) -> tuple[Ints, Floats]:
        """The places of the chains, and one field of their states."""
        return np.array(list(self.chains), np.int64), np.array(
            [getattr(s, name) for s in self.chains.values()], float
        )
