"""The first pass over draws that arrive in pieces."""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats, Ints, frozen
from mcmcse_dask.checks.burn_in import cuts
from mcmcse_dask.checks.table import measure_all
from mcmcse_dask.engine.statistic import Block
from mcmcse_dask.estimators.parts.first_pass import FirstPass, Rescaling, out_of_range
from mcmcse_dask.formulas.segments import segment_size
from mcmcse_dask.online.phase import Phase, moments_of
from mcmcse_dask.reductions.first_pass import FirstPassState, base_size_of, kept_batches
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.reductions.scatter import SAMPLED_DRAWS, ScatterState, sample_stride
from mcmcse_dask.run.draws import Draws, Ranges

_ORIGIN_AMONG = 9


@dataclass
class Stream:
    """`phases` are by their first draw. There is more than one only if it may `cut` a burn-in."""

    joint: bool
    cut: bool
    rescaling: Rescaling
    base_size: int = 1
    phases: dict[int, Phase] = field(default_factory=dict)
    ensemble: bool = False

    def __post_init__(self) -> None:
        self._counts: dict[int, int] = {}
        self._reach, self._stride, self._segment_size = 0 * self.rescaling.scale, 1, 1
        for phase in self.phases.values():
            self._stride = max(self._stride, phase.scatter.stride if phase.scatter else 1)
            for name, state in phase.chains.items():
                self._counts[name] = self._counts.get(name, 0) + moments_of(state).count
                self._reach = np.fmax(self._reach, _reach(state))
                self._segment_size = max(
                    self._segment_size, state.segments.size if state.segments else 1
                )
        self.total, self._longest = (
            sum(self._counts.values()),
            max(self._counts.values(), default=0),
        )

    @classmethod
    def starting_at(cls, rows: Floats, joint: bool, cut: bool) -> Self:
        """Its origin is a middling one of the first rows, since the very first may be wild."""
        first = np.sort(rows[:_ORIGIN_AMONG], axis=0)
        origin = np.nan_to_num(first[len(first) // 2], posinf=0, neginf=0)
        return cls(joint, cut, Rescaling(origin, np.ones(len(origin))))

    @property
    def names(self) -> list[int]:
        return sorted(self._counts)

    @property
    def lengths(self) -> Ints:
        return np.array([self._counts[name] for name in self.names], np.int64)

    def _phase(self, draw: int) -> Phase:
        start = max(cuts(draw), default=0) if self.cut else 0
        return self.phases.setdefault(start, Phase())

    def add(self, name: int, rows: Floats, statistics: Floats | None = None) -> None:
        """Take the next (draw, parameter) rows of a chain, and their `SamplerRows`."""
        start = self._counts.get(name, 0)
        stop = self._counts[name] = start + len(rows)
        self.total, self._longest = self.total + len(rows), max(self._longest, stop)
        self._coarsen(rows.shape[1])
        inner = [edge for edge in cuts(stop - 1) if edge > start] if self.cut else []
        for first, last in pairwise([start, *inner, stop]):
            part = slice(first - start, last - start)
            block, state = self._fitted(rows[part], first)
            phase = self._phase(first)
            phase.add(name, state, ScatterState.of(block, self._stride) if self.joint else None)
            if statistics is not None:
                phase.add_statistics(name, statistics[part], rows[part])

    def add_skipped(self, name: int, statistics: Floats) -> None:
        """Take the statistics of steps that were thinned away."""
        self._phase(max(self._counts.get(name, 0) - 1, 0)).add_statistics(name, statistics, None)

    def _coarsen(self, width: int) -> None:
        """Bring the sizes of what is kept up to date with the lengths."""
        # Up to half may yet be cut, and what is left then needs finer batches.
        kept = kept_batches(width * self.joint, self.ensemble * len(self._counts))
        if self.total >> self.cut > kept * self.base_size:
            wanted = base_size_of(self.lengths >> int(self.cut), width * self.joint, self.ensemble)
            self.base_size = max(wanted, self.base_size)
            self.phases = {at: s.coarsened(self.base_size) for at, s in self.phases.items()}
        if self.joint and self.total > SAMPLED_DRAWS * self._stride:
            self._stride = max(sample_stride(self.lengths), self._stride)
        self._segment_size = max(segment_size(self.total, self._longest), self._segment_size)

    def _fitted(self, rows: Floats, start: int) -> tuple[Block, FirstPassState]:
        """The state of these rows, in units that have room for them and for all before."""
        columns = slice(0, rows.shape[1])
        while True:
            block = Block(
                frozen(self.rescaling(rows, columns))[None], 0, start, start + len(rows), columns
            )
            state = FirstPassState.of(block, self.base_size, self._segment_size, split=False)
            reach = np.fmax(self._reach, _reach(state))
            unsafe = (reach > 0) & out_of_range(-reach, reach)
            if not unsafe.any() or not self._rescale(rows, unsafe):
                self._reach = reach
                return block, state

    def _rescale(self, rows: Floats, unsafe: Bools) -> bool:
        """Change the units of what is kept, so that these rows fit too. That costs no precision."""
        origin, scale = self.rescaling.origin, self.rescaling.scale
        reach = np.fmax(np.abs(rows - origin).max(0), self._reach / scale)
        wanted = np.where(
            unsafe & np.isfinite(reach), Rescaling.around(-reach, reach, unsafe).scale, scale
        )
        shift = np.frexp(wanted)[1] - np.frexp(scale)[1]
        if shift.any():
            self.rescaling, self._reach = Rescaling(origin, wanted), np.ldexp(self._reach, shift)
            self.phases = {at: phase.scaled(shift) for at, phase in self.phases.items()}
        return bool(shift.any())

    def nearest_cut(self, burn: int) -> int:
        """The first place from `burn` on at which both a phase and a batch begin."""
        return min((at for at in self.phases if at >= burn and not at % self.base_size), default=0)

    @np.errstate(all="ignore")
    def first_pass(self, view: Draws, burn: int = 0) -> tuple[FirstPass, SamplerSummary]:
        """What one read of all the draws from `burn`, a `nearest_cut`, would have found.

        `view` gives the names, and all but the lengths.
        """
        whole = reduce(Phase.merge, (self.phases[at] for at in sorted(self.phases) if at >= burn))
        names, lengths, part = np.array(self.names), self.lengths - burn, slice(0, view.width)
        state = FirstPassState.side_by_side([whole.chains[name] for name in names])
        state = state.restarted(burn) if burn else state
        wanted = base_size_of(lengths, view.width * self.joint, view.ensemble)
        state = state.coarsened(max(wanted, self.base_size))
        summary = state.summary(
            lengths, part, keep=self.joint, ensemble=view.ensemble, measure=measure_all
        )
        assert state.segments is not None
        half_means, half_variances = state.segments.standard_cells(part, summary.moments).halves()
        moments = replace(summary.moments, half_means=half_means, half_variances=half_variances)
        draws = replace(
            view,
            ranges=Ranges((), names, 0 * lengths, lengths),
            burnt=view.burnt + burn * view.thin,
        )
        found = FirstPass(
            draws, self.rescaling, replace(summary, moments=moments), state.base_size, whole.scatter
        )
        return found, whole.sampler_summary()


def _reach(state: FirstPassState) -> Floats:
    """How far the draws lie from the origin."""
    moments = moments_of(state)
    return np.fmax(np.abs(moments.low[0]), np.abs(moments.high[0]))
