"""The file format of a monitor's state: a NumPy archive of plain arrays, with a JSON header."""

import json
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.files import FileFormat, PathLike
from mcmcse_dask.estimators.parts.first_pass import Rescaling
from mcmcse_dask.formulas.moments import Moments, Scatter
from mcmcse_dask.formulas.repeats import Repeats
from mcmcse_dask.online.migration import from_version_1
from mcmcse_dask.online.phase import Phase, moments_of
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.first_pass import FirstPassState, Sums
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments
from mcmcse_dask.reductions.sampler import SamplerState
from mcmcse_dask.reductions.scatter import ScatterState
from mcmcse_dask.reductions.segments import SegmentState


def _header(saved: Mapping[str, NDArray[Any]]) -> Any:
    return json.loads(saved["header"].tobytes())


def _is_monitor(path: Path) -> bool:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
        return bool(_header(saved)["format"] == MONITOR.name)


MONITOR = FileFormat("mcmcse-dask monitor", 2, _is_monitor)


def write_state(path: PathLike, header: dict[str, Any], stream: Stream | None) -> None:
    text = json.dumps(MONITOR.marks | header, default=float)
    arrays: dict[str, Any] = _arrays(stream) if stream else {}
    with MONITOR.replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_state(path: PathLike) -> tuple[dict[str, Any], Stream | None]:
    with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as saved:
        header = _header(saved)
        MONITOR.check_marks(path, header)
        arrays = dict(saved)
    if "origin" not in arrays:
        return header, None
    if header["format_version"] == 1:
        stream, unchecked = from_version_1(arrays)
        return header | {"unchecked": unchecked}, stream
    phases = {}
    for start in arrays["segments"].tolist():
        own = {key.partition("/")[2]: a for key, a in arrays.items() if key.startswith(f"{start}/")}
        phases[start] = _phase(own, int(arrays["base_size"]))
    rescaling, (joint, cut) = Rescaling(arrays["origin"], arrays["scale"]), arrays["flags"].tolist()
    return header, Stream(joint, cut, rescaling, int(arrays["base_size"]), phases)


def _as_row(moments: Moments) -> list[NDArray[Any]]:
    """The arrays of some moments, in the order in which the file has them."""
    return [moments.mean, moments.squares, moments.low, moments.high]


def _arrays(stream: Stream) -> dict[str, NDArray[Any]]:
    arrays = {
        "origin": stream.rescaling.origin,
        "scale": stream.rescaling.scale,
        "flags": np.array([stream.joint, stream.cut]),
        "base_size": np.array(stream.base_size),
        "segments": np.array(list(stream.phases)),
    }
    for start, phase in stream.phases.items():
        arrays |= {f"{start}/{key}": np.asarray(a) for key, a in _phase_arrays(phase).items()}
    return arrays


def _phase_arrays(phase: Phase) -> dict[str, Any]:
    """The chains' sums and cells are laid end to end. `chains` says how many each has."""
    states = list(phase.chains.values())
    sums, courses = (
        [Sums.joined(s.sums) for s in states],
        [s.segments for s in states if s.segments],
    )
    cells = [(start, cell) for course in courses for (_, start), cell in course.cells.items()]
    arrays: dict[str, Any] = {
        "chains": [
            (
                name,
                moments_of(state).count,
                own.first,
                own.values.shape[1],
                c.size,
                len(c.cells),
                c.repeats[0].count,
            )
            for (name, state), own, c in zip(phase.chains.items(), sums, courses, strict=True)
        ],
        "moments": [_as_row(moments_of(state)) for state in states],
        "sums": [row for own in sums for row in own.values[0]],
        "cells": [(start, cell.count) for start, cell in cells],
        "cell_moments": [_as_row(cell) for _, cell in cells],
        "ends": [
            (course.repeats[0].first_value, course.repeats[0].last_value) for course in courses
        ],
        "runs": [course.repeats[0].runs for course in courses],
        "sampler": np.frombuffer(
            json.dumps({n: vars(s) for n, s in phase.sampler.items()}).encode(), np.uint8
        ),
        "located": phase.located,
        "divergent": phase.divergent,
    }
    if joint := phase.scatter:
        arrays |= {"mean": joint.scatter.mean, "products": joint.scatter.products}
        arrays |= {"stride": joint.stride, "places": joint.places, "sample": joint.sample}
    return arrays


def _phase(saved: Mapping[str, NDArray[Any]], base_size: int) -> Phase:
    chains, summed = {}, 0
    cells = zip(saved["cells"].tolist(), saved["cell_moments"], strict=True)
    for i, (name, count, first, batches, size, held, steps) in enumerate(saved["chains"].tolist()):
        own = {(0, start): Moments(n, *moments) for (start, n), moments in islice(cells, held)}
        repeats = Repeats(steps, saved["ends"][i, 0], saved["ends"][i, 1], tuple(saved["runs"][i]))
        chains[name] = FirstPassState(
            base_size,
            ChainMoments({(0, MIDDLE): Moments(count, *saved["moments"][i])}),
            [Sums(0, first, saved["sums"][None, summed : (summed := summed + batches)])],
            SegmentState(size, own, {0: repeats}),
        )
    joint = None
    if "products" in saved:
        scatter = Scatter(int(saved["chains"][:, 1].sum()), saved["mean"], saved["products"])
        joint = ScatterState(scatter, int(saved["stride"]), [(saved["places"], saved["sample"])])
    sampler = {
        int(name): SamplerState(**state | {"places": tuple(state["places"])})
        for name, state in json.loads(saved["sampler"].tobytes()).items()
    }
    return Phase(chains, joint, sampler, int(saved["located"]), saved["divergent"])
