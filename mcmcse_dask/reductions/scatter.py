"""What a multivariate result adds to the first pass: cross-products, and a few of the draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.engine.statistic import Block, Needs, Span, Statistic
from mcmcse_dask.formulas import batch_sizes
from mcmcse_dask.formulas.moments import Scatter
from mcmcse_dask.formulas.rounding import rounding_variance

SAMPLED_DRAWS = 1024  # which is enough to show how finely they were rounded


def sample_stride(lengths: Ints) -> int:
    """The stride that samples up to about `SAMPLED_DRAWS` draws from chains of these `lengths`."""
    return batch_sizes.base_size_for(lengths, SAMPLED_DRAWS)


def sampled_draws(block: Block, stride: int, parameters: slice) -> list[tuple[Ints, Floats]]:
    """The `pieces` of a `ScatterState` that has some `parameters` of one `block`."""
    places = np.arange(ceil_divide(block.start, stride) * stride, block.stop, stride)
    if not len(places):
        return []
    sample = np.concatenate(block.values[:, places - block.start, parameters], dtype=np.float64)
    return [(np.tile(places, len(block.values)), sample)]


@dataclass(frozen=True)
class ScatterState:
    """The mean and cross-products of some draws, and a sample of one in `stride` of each chain.

    Each of the `pieces` is some draws' numbers in their chains, and their (draw, parameter) values.
    """

    scatter: Scatter
    stride: int
    pieces: list[tuple[Ints, Floats]]

    @classmethod
    def of(cls, block: Block, stride: int) -> Self:
        """The scatter of a `block`, and its draws whose numbers are multiples of `stride`."""
        return cls(Scatter.of(block.rows), stride, sampled_draws(block, stride, slice(None)))

    @property
    def places(self) -> Ints:
        """The number of each sampled draw within its chain."""
        return np.concatenate([np.arange(0), *(places for places, _ in self.pieces)])

    @property
    def sample(self) -> Floats:
        """The sampled draws, as (draw, parameter)."""
        if not self.pieces:
            return np.zeros((0, len(self.scatter.mean)))
        return np.vstack([rows for _, rows in self.pieces])

    def rounding_variances(self, origin: Floats, scale: Floats) -> Floats:
        """The variance that rounding added to each parameter, in the units (x - origin)·scale."""
        return rounding_variance((self.sample - origin) * scale)

    def carried(self, stride: int) -> Self | None:
        """A saved state thinned to the present `stride`, or None if its sample is too sparse."""
        return self.thinned(stride) if self.stride <= stride else None

    def thinned(self, stride: int) -> Self:
        """The state with its sample thinned to `stride`, which is a multiple of its own."""
        if stride == self.stride or not self.pieces:
            return replace(self, stride=stride)
        kept = self.places % stride == 0
        return type(self)(self.scatter, stride, [(self.places[kept], self.sample[kept])])

    def merge(self, other: Self) -> Self:
        """The state of these draws and the `other` ones, sampled at the longer of their strides."""
        stride = max(self.stride, other.stride)
        return type(self)(
            self.scatter.merge(other.scatter),
            stride,
            self.thinned(stride).pieces + other.thinned(stride).pieces,
        )

    def scaled(self, shift: Ints) -> Self:
        """The state that the draws would have if each parameter were times 2^shift."""
        count, mean, products = self.scatter.count, self.scatter.mean, self.scatter.products
        scatter = Scatter(count, np.ldexp(mean, shift), np.ldexp(products, shift + shift[:, None]))
        return type(self)(scatter, self.stride, [(self.places, np.ldexp(self.sample, shift))])

    def shifted(self, shift: Floats) -> Self:
        """The state that the draws would have if `shift` were added to each."""
        scatter = Scatter(self.scatter.count, self.scatter.mean + shift, self.scatter.products)
        return type(self)(scatter, self.stride, [(self.places, self.sample + shift)])


@dataclass(frozen=True)
class ScatterReduction(Statistic[ScatterState, ScatterState]):
    """The `ScatterState` of all the draws of `width` parameters, sampled at this `stride`."""

    width: int
    stride: int
    grows = True

    @property
    def needs(self) -> Needs:
        return Needs(joint=True, rows=2 * self.width)

    def block(self, block: Block) -> ScatterState:
        return ScatterState.of(block, self.stride)

    def carried(self, partial: ScatterState, spans: Sequence[Span]) -> ScatterState | None:
        return partial.carried(self.stride)

    def combine(self, left: ScatterState, right: ScatterState) -> ScatterState:
        return left.merge(right)

    def finish(self, partial: ScatterState, part: slice, columns: slice) -> ScatterState:
        return partial
