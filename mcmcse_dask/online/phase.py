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
    """The summaries of all chains' draws between two possible ends of the burn-in.

    `chains` and `sampler` are by chain number. Each chain's state is kept as if it were chain 0,
    since others may yet come before it. `scatter` pools the chains, and is None unless a matrix is
    wanted. `divergent_sum` is the sum of `located` divergent draws, in the user's units.
    """

    chains: dict[int, FirstPassState] = field(default_factory=dict)
    scatter: ScatterState | None = None
    sampler: dict[int, SamplerState] = field(default_factory=dict)
    located: int = 0
    divergent_sum: Floats | float = 0.0

    def merge(self, other: Self) -> Self:
        """This phase and the `other`, which follows it, as one."""
        if self.scatter and other.scatter:
            scatter: ScatterState | None = self.scatter.merge(other.scatter)
        else:
            scatter = self.scatter or other.scatter
        return type(self)(
            merged(self.chains, other.chains),
            scatter,
            merged(self.sampler, other.sampler),
            self.located + other.located,
            self.divergent_sum + other.divergent_sum,
        )

    def add(self, chain: int, state: FirstPassState, scatter: ScatterState | None) -> None:
        """Merge the `state` and the `scatter` of one chain's next draws into this phase."""
        self.chains[chain] = self.chains[chain].merge(state) if chain in self.chains else state
        self.scatter = self.scatter.merge(scatter) if self.scatter and scatter else scatter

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

    def scaled(self, exponents: Ints) -> Self:
        """This phase as it would be if each parameter's rescaled draws were times 2^exponent."""
        chains = {chain: state.scaled(exponents) for chain, state in self.chains.items()}
        scatter = self.scatter.scaled(exponents) if self.scatter else None
        return replace(self, chains=chains, scatter=scatter)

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
