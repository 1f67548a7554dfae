"""What a sampler's own statistics add up to, and where its divergent draws lie."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, Needs, Statistic, merged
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


@dataclass(frozen=True, eq=False)
class RowSums(Statistic[Floats, Floats]):
    """The sum of the draws at `places` of `chains`."""

    chains: Ints
    places: Ints

    def block(self, block: Block) -> Floats:
        chains, places = self.chains - block.chain, self.places - block.start
        here = (
            (chains >= 0)
            & (chains < len(block.values))
            & (places >= 0)
            & (self.places < block.stop)
        )
        return np.asarray(block.values[chains[here], places[here]].sum(0))

    def combine(self, left: Floats, right: Floats) -> Floats:
        return left + right

    def finish(self, partial: Floats, part: slice, columns: slice) -> Floats:
        return partial[part]


@dataclass(frozen=True, eq=False)
class SamplerSummary:
    """The state of each chain by its place, and the mean of the `located` divergent draws."""

    chains: _ByChain = field(default_factory=dict)
    located: int = 0
    divergent_mean: Floats | None = None

    def each(self, name: str) -> tuple[Ints, Floats]:
        """The places of the chains, and one field of their states."""
        return np.array(list(self.chains), np.int64), np.array(
            [getattr(s, name) for s in self.chains.values()], float
        )
