"""Monitor states that earlier releases saved."""

import json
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
from mcmcse_dask.online.held_back import HeldBack
from mcmcse_dask.online.phase import Phase, with_ends
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.batch_sums import Sums
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments
from mcmcse_dask.reductions.scatter import ScatterState, sample_stride
from mcmcse_dask.reductions.segments import SegmentState


def watched_chains(
    saved: Mapping[str, Any], seen: dict[int, int], held_back: dict[int, HeldBack]
) -> dict[str, int]:
    """The number of each chain that `watch` follows, from its `saved` bookmark.

    Formats 1 and 2 have there the chain's steps and its draws of NaN too. Those go to the monitor's
    `seen` and `held_back`.
    """
    numbers = {}
    for key, entry in saved.items():
        if isinstance(entry, int):
            numbers[key] = entry
            continue
        numbers[key], steps, *not_numbers = entry
        if steps:
            seen[numbers[key]] = steps
        if any(not_numbers):
            held_back[numbers[key]] = HeldBack(*not_numbers)
    return numbers


def from_version_2(saved: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The arrays of a state of format 2, as format 3 has them.

    That format has one rescaling for all its phases, which it applies to the chains' first and last
    draws too. It does not say which steps had a flag for divergence, so all are taken to.
    """
    arrays = dict(saved)
    rescaling = Rescaling(saved["origin"], saved["scale"])
    for start in saved["segments"].tolist():
        arrays |= {f"{start}/origin": rescaling.origin, f"{start}/scale": rescaling.scale}
        arrays[f"{start}/ends"] = rescaling.undone(saved[f"{start}/ends"])
        sampler = json.loads(saved[f"{start}/sampler"].tobytes())
        for state in sampler.values():
            state["flagged"] = state["count"]
        arrays[f"{start}/sampler"] = np.frombuffer(json.dumps(sampler).encode(), np.uint8)
    return arrays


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
    rescaling, chains = Rescaling(saved["origin"], saved["scale"]), {}
    for number, length, moments, sums in zip(
        saved["chains"].tolist(), lengths.tolist(), saved["moments"], sums_by_chain, strict=True
    ):
        chains[number] = FirstPassState(
            base_size,
            ChainMoments({(0, MIDDLE): Moments(length, *moments)}),
            [Sums(0, 0, sums[None])],
            _segments_from_sums(sums, length, base_size, size),
        )
        if base_size == 1:  # The sums are the draws.
            chains[number] = with_ends(chains[number], *rescaling.undone(sums[[0, -1]]))
    joint = "products" in saved
    stream = Stream(
        joint=joint,
        may_cut=False,
        base_size=base_size,
        phases={0: Phase(0, rescaling, chains, _scatter(saved) if joint else None)},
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
