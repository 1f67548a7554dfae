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
from mcmcse_dask.reductions.batch_sums import Sums
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments
from mcmcse_dask.reductions.scatter import ScatterState, sample_stride
from mcmcse_dask.reductions.segments import SegmentState


def from_version_1(saved: Mapping[str, NDArray[Any]]) -> tuple[Stream, int]:
    """The stream in a state of format 1, and how many of its draws are known only by batch sums.

    That format has each chain's moments, and the chains' (batch, parameter) sums end to end. A
    batch has ``grain`` draws, and a chain's last may be partial.
    """
    base_size, lengths = int(saved["grain"]), saved["lengths"]
    total = int(lengths.sum())
    size = max(segment_size(total, int(lengths.max())), base_size)
    batches = -(-lengths // base_size)  # rounded up
    sums_by_chain = np.split(saved["sums"], np.cumsum(batches)[:-1])
    chains = {}
    for number, length, moments, sums in zip(
        saved["chains"].tolist(), lengths.tolist(), saved["moments"], sums_by_chain, strict=True
    ):
        chains[number] = FirstPassState(
            base_size,
            ChainMoments({(0, MIDDLE): Moments(length, *moments)}),
            [Sums(0, 0, sums[None])],
            _segments_from_sums(sums, length, base_size, size),
        )
    joint = "products" in saved
    stream = Stream(
        joint=joint,
        may_cut=False,
        rescaling=Rescaling(saved["origin"], saved["scale"]),
        base_size=base_size,
        phases={0: Phase(chains, _scatter(saved) if joint else None)},
    )
    unchecked = total if base_size > 1 else 0
    return stream, unchecked


def _segments_from_sums(sums: Floats, count: int, base_size: int, size: int) -> SegmentState:
    """Segments of `size` draws for a chain of `count`, from its (batch, parameter) `sums`.

    Batches of `base_size` draws give each cell's mean. Its spread and range, and the chain's first
    and last values, are NaN unless a batch is a single draw.
    """
    if base_size == 1:  # The sums are the draws.
        block = Block(frozen(sums[None]), 0, 0, count, slice(0, sums.shape[1]))
        segments = FirstPassState.of(block, 1, size, split=False).segments
        assert segments is not None
        return segments
    inner_edges = [edge for edge in cell_edges(0, count, size) if edge >= base_size]
    edges = np.array([0, *inner_edges, count])
    totals = np.add.reduceat(sums, edges[:-1] // base_size)
    unknown = np.full_like(sums[:1], np.nan)
    cells = {
        (0, start): Moments(stop - start, total[None] / (stop - start), unknown, unknown, unknown)
        for (start, stop), total in zip(pairwise(edges.tolist()), totals, strict=True)
    }
    return SegmentState(size, cells, {0: Repeats(count, unknown, unknown, None)})


def _scatter(saved: Mapping[str, NDArray[Any]]) -> ScatterState:
    """The scatter matrix in a state of format 1, with some batch sums as its sample of draws.

    That format has no such sample. Sums can stand in, for they lie on the same lattice as draws.
    """
    lengths = saved["lengths"]
    batch_starts = np.concatenate([np.arange(0, length, int(saved["grain"])) for length in lengths])
    stride = sample_stride(lengths)
    sampled = batch_starts % stride == 0
    scatter = Scatter(int(lengths.sum()), saved["mean"], saved["products"])
    return ScatterState(scatter, stride, [(batch_starts[sampled], saved["sums"][sampled])])
