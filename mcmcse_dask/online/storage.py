"""The file format of a monitor's state: a NumPy archive of plain arrays, with a JSON header."""

import json
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.files import FileFormat, PathLike
from mcmcse_dask.estimators.parts.first_pass import Rescaling
from mcmcse_dask.formulas.moments import Moments, Scatter
from mcmcse_dask.formulas.repeats import Repeats
from mcmcse_dask.online.migration import from_version_1, from_version_2
from mcmcse_dask.online.phase import Phase, moments_of
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.batch_sums import Sums
from mcmcse_dask.reductions.first_pass import FirstPassState
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments
from mcmcse_dask.reductions.sampler import SamplerState
from mcmcse_dask.reductions.scatter import ScatterState
from mcmcse_dask.reductions.segments import SegmentState

_Arrays = Mapping[str, NDArray[Any]]


class _ChainRecord(NamedTuple):
    """One row of a phase's array ``chains``. The order of the fields is part of the format."""

    number: int
    draws: int
    first_batch: int
    batches: int
    segment_size: int
    cells: int
    repeats_count: int  # The draws that its `Repeats` cover.


def _header(saved: _Arrays) -> Any:
    """The JSON header of a saved state, which the archive holds as an array of bytes."""
    return json.loads(saved["header"].tobytes())


def _is_monitor(path: Path) -> bool:
    """Whether the NumPy archive at `path` is a monitor's saved state."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
        return bool(_header(saved)["format"] == MONITOR.name)


MONITOR = FileFormat("mcmcse-dask monitor", 3, _is_monitor)
# What the keys of the log density's stream begin with.
_LOG_DENSITY = "log_density/"


def write_state(
    path: PathLike, header: dict[str, Any], stream: Stream | None, log_density: Stream | None
) -> None:
    """Save a monitor's settings (`header`), and those of its two streams that have had draws."""
    text = json.dumps(MONITOR.marks | header, default=float)
    arrays: dict[str, Any] = _stream_arrays(stream) if stream else {}
    if log_density:
        arrays |= {_LOG_DENSITY + key: array for key, array in _stream_arrays(log_density).items()}
    with MONITOR.replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_state(path: PathLike) -> tuple[dict[str, Any], Stream | None, Stream | None]:
    """The header and the two streams that `write_state` saved, in any format so far."""
    with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as saved:
        header = _header(saved)
        MONITOR.check_marks(path, header)
        arrays = dict(saved)
    if len(arrays) == 1:  # The monitor had had no draws.
        return header, None, None
    if header["format_version"] == 1:
        stream, unchecked = from_version_1(arrays)
        return header | {"unchecked": unchecked}, stream, None
    if header["format_version"] == 2:
        arrays = from_version_2(arrays)
    of_density = _under(_LOG_DENSITY, arrays)
    return header, _stream_from(arrays), _stream_from(of_density) if of_density else None


def _under(prefix: str, arrays: _Arrays) -> _Arrays:
    """The arrays whose keys begin with `prefix`, by the rest of their keys."""
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _stream_from(saved: _Arrays) -> Stream:
    """The inverse of `_stream_arrays`."""
    base_size = int(saved["base_size"])
    phases = {
        start: _phase_from(_under(f"{start}/", saved), start, base_size)
        for start in saved["segments"].tolist()
    }
    joint, may_cut = saved["flags"].tolist()
    return Stream(joint, may_cut, base_size, phases)


def _as_row(moments: Moments) -> list[NDArray[Any]]:
    """The arrays of some moments, in the order in which the file has them."""
    return [moments.mean, moments.squares, moments.low, moments.high]


def _stream_arrays(stream: Stream) -> dict[str, NDArray[Any]]:
    """A stream's arrays, by their keys in the file.

    ``segments`` lists each phase's first draw, which is also the prefix of that phase's keys.
    """
    arrays = {
        "flags": np.array([stream.joint, stream.may_cut]),
        "base_size": np.array(stream.base_size),
        "segments": np.array(list(stream.phases)),
    }
    for start, phase in stream.phases.items():
        for key, values in _phase_arrays(phase).items():
            arrays[f"{start}/{key}"] = np.asarray(values)
    return arrays


def _phase_arrays(phase: Phase) -> dict[str, Any]:
    """One phase's arrays and lists, by their keys in the file.

    The chains' batch sums and cells are laid end to end. ``chains`` says how many each has.
    """
    records, moments, batch_sums, cells, repeats = [], [], [], [], []
    for number, state in phase.chains.items():
        segments, sums = state.segments, Sums.joined(state.sums)
        assert segments is not None
        records.append(
            _ChainRecord(
                number=number,
                draws=moments_of(state).count,
                first_batch=sums.first,
                batches=sums.values.shape[1],
                segment_size=segments.size,
                cells=len(segments.cells),
                repeats_count=segments.repeats[0].count,
            )
        )
        moments.append(_as_row(moments_of(state)))
        batch_sums += list(sums.values[0])
        cells += [(start, cell) for (_, start), cell in segments.cells.items()]
        repeats.append(segments.repeats[0])
    sampler_json = json.dumps({number: vars(state) for number, state in phase.sampler.items()})
    arrays: dict[str, Any] = {
        "origin": phase.rescaling.origin,
        "scale": phase.rescaling.scale,
        "chains": records,
        "moments": moments,
        "sums": batch_sums,
        "cells": [(start, cell.count) for start, cell in cells],
        "cell_moments": [_as_row(cell) for _, cell in cells],
        "ends": [(chain.first_value, chain.last_value) for chain in repeats],
        "runs": [chain.runs for chain in repeats],
        "sampler": np.frombuffer(sampler_json.encode(), np.uint8),
        "located": phase.located,
        "divergent": phase.divergent_sum,
    }
    if joint := phase.scatter:
        arrays |= {"mean": joint.scatter.mean, "products": joint.scatter.products}
        arrays |= {"stride": joint.stride, "places": joint.places, "sample": joint.sample}
    return arrays


def _phase_from(saved: _Arrays, start: int, base_size: int) -> Phase:
    """Rebuild one of the consecutive parts of a monitor's draws from the arrays that were `saved`.

    This undoes `_phase_arrays`. Each chain has a state of its own, in which it is chain 0, with
    batch sums of `base_size` draws. A growing chain has no halves yet, so all its moments are under
    `MIDDLE`. Then follow the sums for the covariance, and for the sampler's statistics.
    """
    records = [_ChainRecord(*row) for row in saved["chains"].tolist()]
    unread_cells = zip(saved["cells"].tolist(), saved["cell_moments"], strict=True)
    chains = {}
    batches_read = 0
    for i, record in enumerate(records):
        cells = {
            (0, first): Moments(count, *moments)
            for (first, count), moments in islice(unread_cells, record.cells)
        }
        first_value, last_value = saved["ends"][i]
        repeats = Repeats(record.repeats_count, first_value, last_value, tuple(saved["runs"][i]))
        sums = saved["sums"][None, batches_read : batches_read + record.batches]
        batches_read += record.batches
        chains[record.number] = FirstPassState(
            base_size,
            ChainMoments({(0, MIDDLE): Moments(record.draws, *saved["moments"][i])}),
            [Sums(0, record.first_batch, sums)],
            SegmentState(record.segment_size, cells, {0: repeats}),
        )
    joint = None
    if "products" in saved:
        total = sum(record.draws for record in records)
        scatter = Scatter(total, saved["mean"], saved["products"])
        joint = ScatterState(scatter, int(saved["stride"]), [(saved["places"], saved["sample"])])
    sampler = {
        int(number): SamplerState(**fields | {"places": tuple(fields["places"])})
        for number, fields in json.loads(saved["sampler"].tobytes()).items()
    }
    rescaling = Rescaling(saved["origin"], saved["scale"])
    return Phase(
        start, rescaling, chains, joint, sampler, int(saved["located"]), saved["divergent"]
    )
