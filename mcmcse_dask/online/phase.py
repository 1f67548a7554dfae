"""All that a monitor keeps of the draws between two places at which it might cut the chains."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import merged
from mcmcse_dask.formulas.moments import Moments
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.moments import MIDDLE
from mcmcse_dask.reductions.sampler import MOST_LOCATED, SamplerState, SamplerSummary
from mcmcse_dask.reductions.scatter import ScatterState


@dataclass
class Phase:
    """Each chain's state is kept as if it were chain 0, since others may yet come before it.

    `divergent` is the sum of the `located` divergent draws, in the user's units.
    """

    chains: dict[int, FirstPassState] = field(default_factory=dict)
    scatter: ScatterState | None = None
    sampler: dict[int, SamplerState] = field(default_factory=dict)
    located: int = 0
    divergent: Floats | float = 0.0

    def merge(self, other: Self) -> Self:
        both = self.scatter and other.scatter and self.scatter.merge(other.scatter)
        return type(self)(
            merged(self.chains, other.chains),
            both or self.scatter or other.scatter,
            merged(self.sampler, other.sampler),
            self.located + other.located,
            self.divergent + other.divergent,
        )

    def add(self, name: int, state: FirstPassState, scatter: ScatterState | None) -> None:
        self.chains[name] = self.chains[name].merge(state) if name in self.chains else state
        self.scatter = self.scatter.merge(scatter) if self.scatter and scatter else scatter

    def add_statistics(self, name: int, statistics: Floats, rows: Floats | None) -> None:
        """Those of some steps, with their draws unless they were thinned away."""
        state, new = self.sampler.get(name, SamplerState()), SamplerState.of(statistics)
        if rows is None:
            new = replace(new, places=())
        elif places := list(new.places[: MOST_LOCATED - len(state.places)]):
            self.located, self.divergent = (
                self.located + len(places),
                self.divergent + rows[places].sum(0),
            )
        self.sampler[name] = state.merge(new)

    def scaled(self, shift: Ints) -> Self:
        chains = {name: state.scaled(shift) for name, state in self.chains.items()}
        return replace(self, chains=chains, scatter=self.scatter and self.scatter.scaled(shift))

    def coarsened(self, base_size: int) -> Self:
        return replace(
            self, chains={name: s.coarsened(base_size) for name, s in self.chains.items()}
        )

    def sampler_summary(self) -> SamplerSummary:
        names = enumerate(sorted(self.chains))
        states = {place: self.sampler[name] for place, name in names if name in self.sampler}
        mean = np.asarray(self.divergent / self.located) if self.located else None
        return SamplerSummary(states, self.located, mean)


def moments_of(state: FirstPassState) -> Moments:
    """Those of a growing chain, which has no halves."""
    return state.moments.parts[0, MIDDLE]
