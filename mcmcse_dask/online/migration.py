"""Monitor states that earlier releases saved."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, frozen
from mcmcse_dask.engine.statistic import Block
from mcmcse_dask.estimators.parts.first_pass import Rescaling
from mcmcse_dask.formulas.moments import Moments, Scatter
from mcmcse_dask.formulas.repeats import Repeats
from mcmcse_dask.formulas.segments import cell_edges, segment_size
from mcmcse_dask.online.phase import Phase
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.first_pass import FirstPassState, Sums
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments
from mcmcse_dask.reductions.scatter import ScatterState, sample_stride
from mcmcse_dask.reductions.segments import SegmentState


def from_version_1(saved: Mapping[str, NDArray[Any]]) -> tuple[Stream, int]:
    """The stream, and how many of its draws the checks know only by their batch sums."""
    base_size, lengths, names = int(saved["grain"]), saved["lengths"], saved["chains"].tolist()
    rescaling, total = Rescaling(saved["origin"], saved["scale"]), int(lengths.sum())
    size, chains = max(segment_size(total, int(lengths.max())), base_size), {}
    sums = np.split(saved["sums"], np.cumsum(-(-lengths // base_size))[:-1])
    for name, n, moments, own in zip(names, lengths.tolist(), saved["moments"], sums, strict=True):
        chains[name] = FirstPassState(
            base_size,
            ChainMoments({(0, MIDDLE): Moments(n, *moments)}),
            [Sums(0, 0, own[None])],
            _course(own, n, base_size, size),
        )
    phase = Phase(chains, _scatter(saved) if "products" in saved else None)
    return Stream("products" in saved, False, rescaling, base_size, {0: phase}), total * (
        base_size > 1
    )


def _course(sums: Floats, count: int, base_size: int, size: int) -> SegmentState:
    if base_size == 1:  # The sums are the draws.
        block = Block(frozen(sums[None]), 0, 0, count, slice(0, sums.shape[1]))
        course = FirstPassState.of(block, 1, size, split=False).segments
        assert course is not None
        return course
    edges = np.array(
        [0, *(edge for edge in cell_edges(0, count, size) if edge >= base_size), count]
    )
    totals, unknown = np.add.reduceat(sums, edges[:-1] // base_size), np.full_like(sums[:1], np.nan)
    cells = {
        (0, start): Moments(stop - start, total[None] / (stop - start), unknown, unknown, unknown)
        for (start, stop), total in zip(pairwise(edges.tolist()), totals, strict=True)
    }
    return SegmentState(size, cells, {0: Repeats(count, unknown, unknown, None)})


def _scatter(saved: Mapping[str, NDArray[Any]]) -> ScatterState:
    """It kept no sample of the draws. Batch sums stand in, for they lie on the same lattice."""
    lengths = saved["lengths"]
    places, stride = (
        np.concatenate([np.arange(0, n, int(saved["grain"])) for n in lengths]),
        sample_stride(lengths),
    )
    scatter, kept = (
        Scatter(int(lengths.sum()), saved["mean"], saved["products"]),
        places % stride == 0,
    )
    return ScatterState(scatter, stride, [(places[kept], saved["sums"][kept])])
