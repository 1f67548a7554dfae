"""The first pass over draws that arrive in pieces."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Self

import numpy as np

from mcmcse_dask.draws.model.layout import Layout
from mcmcse_dask.draws.model.view import Draws, Ranges
from mcmcse_dask.engine.statistic import Block
from mcmcse_dask.estimators.parts.first_pass import DEFAULT_R, FirstPass, Rescaling, out_of_range
from mcmcse_dask.kernels.compiled import Bools, Floats, Ints, frozen
from mcmcse_dask.kernels.moments import Moments
from mcmcse_dask.reductions.first_pass import FirstPassState, base_size_of, kept_batches
from mcmcse_dask.reductions.moments import MIDDLE
from mcmcse_dask.reductions.scatter import SAMPLED_DRAWS, ScatterState, sample_stride


@dataclass
class Stream:
    """Each chain's state is kept as if it were chain 0, since others may yet come before it."""

    joint: bool
    rescaling: Rescaling
    base_size: int = 1
    chains: dict[int, FirstPassState] = field(default_factory=dict)
    scatter: ScatterState | None = None

    def __post_init__(self) -> None:
        self._counts = {name: moments_of(state).count for name, state in self.chains.items()}
        self.total = sum(self._counts.values())
        self._stride = self.scatter.stride if self.scatter else 1
        self._reach = reduce(np.fmax, map(_reach, self.chains.values()), 0 * self.rescaling.scale)

    @classmethod
    def starting_at(cls, draw: Floats, joint: bool) -> Self:
        return cls(joint, Rescaling(np.where(np.isfinite(draw), draw, 0.0), np.ones(len(draw))))

    @property
    def lengths(self) -> Ints:
        return np.array([self._counts[name] for name in sorted(self._counts)], np.int64)

    def add(self, name: int, rows: Floats) -> None:
        """Take the next (draw, parameter) rows of a chain."""
        start = self._counts.get(name, 0)
        self._counts[name], self.total = start + len(rows), self.total + len(rows)
        self._coarsen(rows.shape[1])
        block, state = self._state_of(rows, start)
        reach = np.fmax(self._reach, _reach(state))
        if (unsafe := (reach > 0) & out_of_range(-reach, reach)).any() and self._rescale(
            rows, unsafe
        ):
            block, state = self._state_of(rows, start)
        self._reach = np.fmax(self._reach, _reach(state))
        self.chains[name] = self.chains[name].merge(state) if start else state
        if self.joint:
            scatter = ScatterState.of(block, self._stride)
            self.scatter = self.scatter.merge(scatter) if self.scatter else scatter

    def _state_of(self, rows: Floats, start: int) -> tuple[Block, FirstPassState]:
        columns = slice(0, rows.shape[1])
        block = Block(
            frozen(self.rescaling(rows, columns))[None], 0, start, start + len(rows), columns
        )
        return block, FirstPassState.of(block, self.base_size, split=False)

    def _coarsen(self, width: int) -> None:
        """Bring the base size, and the stride of the sample, up to date with the lengths."""
        if self.total > kept_batches(width * self.joint) * self.base_size:
            self.base_size = max(base_size_of(self.lengths, width * self.joint), self.base_size)
            self.chains = {name: s.coarsened(self.base_size) for name, s in self.chains.items()}
        if self.joint and self.total > SAMPLED_DRAWS * self._stride:
            self._stride = max(sample_stride(self.lengths), self._stride)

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
            self.chains = {name: state.scaled(shift) for name, state in self.chains.items()}
            self.scatter = self.scatter and self.scatter.scaled(shift)
        return bool(shift.any())

    @np.errstate(all="ignore")
    def first_pass(self, layout: Layout) -> FirstPass:
        """What one read of all the draws so far would have found."""
        names, lengths = np.array(sorted(self.chains)), self.lengths
        state = FirstPassState.side_by_side([self.chains[name] for name in names])
        summary = state.summary(lengths, slice(0, layout.width), DEFAULT_R, keep=self.joint)
        draws = Draws(Ranges((), names, 0 * lengths, lengths), layout, names)
        return FirstPass(draws, self.rescaling, summary, self.base_size, self.scatter)


def moments_of(state: FirstPassState) -> Moments:
    return state.moments.parts[0, MIDDLE]


def _reach(state: FirstPassState) -> Floats:
    """How far the draws lie from the origin."""
    moments = moments_of(state)
    return np.fmax(np.abs(moments.low[0]), np.abs(moments.high[0]))
