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
    """The totals of a sampler's statistics over `count` consecutive steps of one chain.

    `divergences`, `saturated` and `energies` count the steps that diverged, reached the maximum
    tree depth, and have a known energy. `mean`, `squares` (centred), `changes` (squared, from step
    to step), `first` and `last` are of those energies. `places` are the first divergent steps.
    `flagged` counts the steps of which it is known whether they diverged.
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
    flagged: int = 0

    @classmethod
    def of(cls, rows: Floats, start: int = 0) -> Self:
        """The state of (step, 3) `rows` of diverging, energy and saturated, from step `start`."""
        diverging, energy, saturated = rows.T
        places = start + np.flatnonzero(diverging > 0)
        state = cls(
            count=len(rows),
            divergences=len(places),
            saturated=int((saturated > 0).sum()),
            places=tuple(places[:MOST_LOCATED].tolist()),
            flagged=int(np.isfinite(diverging).sum()),
        )
        energy = energy[np.isfinite(energy)]
        if not len(energy):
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
        """The state of these steps and of the `other` ones, which follow them in the chain."""
        energies = self.energies + other.energies
        gap = other.mean - self.mean
        share = other.energies / max(energies, 1)
        changes = self.changes + other.changes
        if self.energies and other.energies:
            changes += (other.first - self.last) ** 2
        return type(self)(
            count=self.count + other.count,
            divergences=self.divergences + other.divergences,
            saturated=self.saturated + other.saturated,
            energies=energies,
            mean=self.mean + gap * share,
            squares=self.squares + other.squares + gap**2 * self.energies * share,
            changes=changes,
            first=self.first if self.energies else other.first,
            last=other.last if other.energies else self.last,
            places=(self.places + other.places)[:MOST_LOCATED],
            flagged=self.flagged + other.flagged,
        )


_ByChain = dict[int, SamplerState]


@dataclass(frozen=True, eq=False)
class SamplerReduction(Statistic[_ByChain, _ByChain]):
    """Each chain's `SamplerState`, from the draws that `Draws.sampler_view` gives."""

    grows = True

    @property
    def needs(self) -> Needs:
        return Needs(joint=True)

    def block(self, block: Block) -> _ByChain:
        return {
            chain: SamplerState.of(rows, block.start)
            for chain, rows in enumerate(block.values, block.chain)
        }

    def combine(self, left: _ByChain, right: _ByChain) -> _ByChain:
        return merged(left, right)

    def finish(self, partial: _ByChain, part: slice, columns: slice) -> _ByChain:
        return partial


# Each parameter's sum, and for each block, the (2, draw) chains and places that it added.
_Summed = tuple[Floats, list[Ints]]


@dataclass(frozen=True, eq=False)
class RowSums(Statistic[_Summed, Floats]):
    """Each parameter's sum over chosen draws: draw `places[i]` of chain `chains[i]`, for all i."""

    chains: Ints
    places: Ints
    grows = True

    def _within(self, chain: int, count: int, start: int, stop: int) -> Ints:
        """The wanted draws that lie in start:stop of `count` chains from `chain` on.

        The result is (2, draw): their chains, and their places.
        """
        in_chains = (self.chains >= chain) & (self.chains < chain + count)
        in_draws = (self.places >= start) & (self.places < stop)
        return np.stack([self.chains, self.places])[:, in_chains & in_draws]

    def block(self, block: Block) -> _Summed:
        """Each parameter's sum over the wanted draws in a `block`, and which draws those are."""
        wanted = self._within(block.chain, len(block.values), block.start, block.stop)
        chains, places = wanted
        return block.values[chains - block.chain, places - block.start].sum(0), [wanted]

    def carried(self, partial: _Summed, spans: Sequence[Span]) -> _Summed | None:
        """A saved sum, if it has just the draws that are now wanted of its `spans`; else None."""
        _, summed_by_block = partial
        summed = np.hstack(summed_by_block)
        wanted = np.hstack(
            [self._within(span.chain, span.chains, span.start, span.stop) for span in spans]
        )
        return partial if sorted(summed.T.tolist()) == sorted(wanted.T.tolist()) else None

    def combine(self, left: _Summed, right: _Summed) -> _Summed:
        left_sums, left_draws = left
        right_sums, right_draws = right
        return left_sums + right_sums, left_draws + right_draws

    def finish(self, partial: _Summed, part: slice, columns: slice) -> Floats:
        sums, _ = partial
        return sums[part]


@dataclass(frozen=True, eq=False)
class SamplerSummary:
    """What a sampler's statistics add up to, chain by chain; empty if there are none.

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
        """Each chain's number of steps."""
        return np.array([state.count for state in self.states.values()], np.int64)

    @property
    def divergences(self) -> Ints:
        """Each chain's number of divergent steps."""
        return np.array([state.divergences for state in self.states.values()], np.int64)

    @property
    def flagged(self) -> Ints:
        """Each chain's number of steps of which it is known whether they diverged."""
        return np.array([state.flagged for state in self.states.values()], np.int64)

    @property
    def saturated(self) -> Ints:
        """Each chain's number of steps that reached the maximum tree depth."""
        return np.array([state.saturated for state in self.states.values()], np.int64)

    @property
    def energies(self) -> Ints:
        """Each chain's number of steps whose energy is known."""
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
        """The chain and draw of each located divergence that thinning by `stride` keeps."""
        chains, steps = self.divergent_steps()
        kept = steps % stride == 0
        return chains[kept], steps[kept] // stride
