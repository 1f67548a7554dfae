"""The first pass over draws that arrive in pieces."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.checks.burn_in import cuts
from mcmcse_dask.checks.table import measure_all
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.formulas.rounding import differ_by_rounding
from mcmcse_dask.formulas.segments import segment_size
from mcmcse_dask.online.phase import Phase, Sizes, moments_of
from mcmcse_dask.reductions.batch_sums import base_size_of, kept_batches
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.reductions.scatter import SAMPLED_DRAWS, sample_stride
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ranges import Ranges


@dataclass
class Stream:
    """The running summaries of all the draws that a monitor has kept.

    `joint` is whether a p × p matrix is kept, and `may_cut` whether a burn-in may be dropped later.
    Only then is there more than one of the `phases`, which are by their first draw. Each batch sum
    is of `base_size` draws.
    """

    joint: bool
    may_cut: bool
    base_size: int = 1
    phases: dict[int, Phase] = field(default_factory=dict)
    ensemble: bool = False

    def __post_init__(self) -> None:
        """Work out the counts and sizes that follow from the phases, and so are not saved."""
        self._counts: dict[int, int] = {}  # The draws of each chain.
        self._stride = 1  # Between the draws that the scatter keeps as a sample.
        self._segment_size = 1
        for phase in self.phases.values():
            if phase.scatter:
                self._stride = max(self._stride, phase.scatter.stride)
            for chain, state in phase.chains.items():
                self._counts[chain] = self._counts.get(chain, 0) + moments_of(state).count
                if state.segments:
                    self._segment_size = max(self._segment_size, state.segments.size)
        self.total = sum(self._counts.values())
        self._longest = max(self._counts.values(), default=0)

    @property
    def chain_numbers(self) -> list[int]:
        """The numbers of the chains that have draws, in ascending order."""
        return sorted(self._counts)

    @property
    def lengths(self) -> Ints:
        """The number of draws in each chain, in the order of `chain_numbers`."""
        return np.array([self._counts[chain] for chain in self.chain_numbers], np.int64)

    def _phase_start(self, draw: int) -> int:
        """The first draw of the phase that holds this draw of every chain."""
        return max(cuts(draw), default=0) if self.may_cut else 0

    def add(self, chain: int, rows: Floats, statistics: Floats | None = None) -> None:
        """Summarise a chain's next (draw, parameter) `rows` and (draw, 3) sampler `statistics`."""
        start = self._counts.get(chain, 0)
        stop = start + len(rows)
        self._counts[chain] = stop
        self.total += len(rows)
        self._longest = max(self._longest, stop)
        self._coarsen(rows.shape[1])
        sizes = Sizes(self.base_size, self._segment_size, self._stride if self.joint else None)
        phase_starts = [edge for edge in cuts(stop - 1) if edge > start] if self.may_cut else []
        for first, end in pairwise([start, *phase_starts, stop]):
            part = slice(first - start, end - start)
            phase_start = self._phase_start(first)
            if phase_start not in self.phases:
                self.phases[phase_start] = Phase.beginning_with(rows[part], phase_start)
            phase = self.phases[phase_start]
            phase.add(chain, rows[part], first, sizes)
            if statistics is not None:
                phase.add_statistics(chain, statistics[part], rows[part])

    def add_skipped(self, chain: int, statistics: Floats) -> None:
        """Count the (step, 3) sampler statistics of thinned-away steps in a chain's last phase."""
        last_draw = max(self._counts.get(chain, 0) - 1, 0)
        self.phases[self._phase_start(last_draw)].add_statistics(chain, statistics, None)

    def _coarsen(self, width: int) -> None:
        """Lengthen the batches, the sample's stride and the segments as the run grows.

        That bounds the memory. `width` is the number of parameters.
        """
        joint_width = width if self.joint else 0
        walkers = len(self._counts) if self.ensemble else 0
        # Up to half may yet be cut, and what is left then needs finer batches.
        divisor = 2 if self.may_cut else 1
        if self.total // divisor > kept_batches(joint_width, walkers) * self.base_size:
            wanted = base_size_of(self.lengths // divisor, joint_width, self.ensemble)
            self.base_size = max(wanted, self.base_size)
            self.phases = {
                start: phase.coarsened(self.base_size) for start, phase in self.phases.items()
            }
        if self.joint and self.total > SAMPLED_DRAWS * self._stride:
            self._stride = max(sample_stride(self.lengths), self._stride)
        self._segment_size = max(segment_size(self.total, self._longest), self._segment_size)

    def nearest_cut(self, burn: int) -> int:
        """The first draw from `burn` on at which both a phase and a batch begin, or else 0."""
        possible = (start for start in self.phases if start >= burn and start % self.base_size == 0)
        return min(possible, default=0)

    @np.errstate(all="ignore")
    def first_pass(self, view: Draws, burn: int = 0) -> tuple[FirstPass, SamplerSummary]:
        """The first pass and sampler summary that a read of the draws from `burn` on would give.

        `burn` must be a `nearest_cut`. `view` gives the names, and all else but the lengths.
        """
        whole = Phase.joined([self.phases[start] for start in sorted(self.phases) if start >= burn])
        numbers, lengths = np.array(self.chain_numbers), self.lengths - burn
        state = FirstPassState.side_by_side([whole.chains[chain] for chain in numbers])
        if burn:
            state = state.restarted(burn)
        wanted = base_size_of(lengths, view.width if self.joint else 0, view.ensemble)
        state = state.coarsened(max(wanted, self.base_size))
        columns = slice(0, view.width)
        summary = state.summary(
            lengths, columns, keep=self.joint, ensemble=view.ensemble, measure=measure_all
        )
        # A growing chain has no fixed middle, so its halves are put together from its cells.
        assert state.segments is not None
        cells = state.segments.standard_cells(columns, summary.moments)
        half_means, half_variances = cells.halves()
        moments = replace(summary.moments, half_means=half_means, half_variances=half_variances)
        low, high = whole.rescaling.undone(np.stack([moments.low, moments.high]))
        moments = moments.as_constant(differ_by_rounding(low, high))
        draws = replace(
            view,
            ranges=Ranges((), numbers, np.zeros_like(lengths), lengths),
            burnt=view.burnt + burn * view.thin,
        )
        first_pass = FirstPass(
            draws,
            whole.rescaling,
            replace(summary, moments=moments),
            state.base_size,
            whole.scatter,
        )
        return first_pass, whole.sampler_summary()
