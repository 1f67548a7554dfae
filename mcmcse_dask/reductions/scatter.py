"""What a multivariate result adds to the first pass: cross-products, and a few of the draws."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.kernels import scales
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.moments import Scatter

SAMPLED_DRAWS = 1024  # which is enough to show how finely they were rounded


def sample_stride(lengths: Ints) -> int:
    return scales.base_size_for(lengths, SAMPLED_DRAWS)


@dataclass(frozen=True)
class ScatterState:
    """`sample` is every `stride`-th draw of each chain, and `places` their numbers in it."""

    scatter: Scatter
    stride: int
    places: Ints
    sample: Floats

    @classmethod
    def of(cls, block: Block, stride: int) -> Self:
        places = np.arange(block.start + -block.start % stride, block.stop, stride)
        sample = block.values[:, places - block.start].reshape(-1, block.values.shape[2])
        return cls(Scatter.of(block.rows), stride, np.tile(places, len(block.values)), sample)

    def merge(self, other: Self) -> Self:
        """With other draws. The longer stride holds for both."""
        if other.stride < self.stride:
            return other.merge(self)
        places, sample = self.places, self.sample
        if len(other.places) or other.stride > self.stride:
            kept = places % other.stride == 0
            places = np.concatenate([places[kept], other.places])
            sample = np.concatenate([sample if kept.all() else sample[kept], other.sample])
        return type(self)(self.scatter.merge(other.scatter), other.stride, places, sample)

    def scaled(self, shift: Ints) -> Self:
        """Of the draws times 2^shift."""
        count, mean, products = self.scatter.count, self.scatter.mean, self.scatter.products
        scatter = Scatter(count, np.ldexp(mean, shift), np.ldexp(products, shift + shift[:, None]))
        return replace(self, scatter=scatter, sample=np.ldexp(self.sample, shift))


@dataclass(frozen=True)
class ScatterReduction(Statistic[ScatterState, ScatterState]):
    width: int
    stride: int

    @property
    def needs(self) -> Needs:
        return Needs(joint=True, rows=2 * self.width)

    def block(self, block: Block) -> ScatterState:
        return ScatterState.of(block, self.stride)

    def combine(self, left: ScatterState, right: ScatterState) -> ScatterState:
        return left.merge(right)

    def finish(self, partial: ScatterState, part: slice, columns: slice) -> ScatterState:
        return partial
