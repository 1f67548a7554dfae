"""The file format of a monitor's state: a NumPy archive of plain arrays, with a JSON header."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.files import FileFormat, PathLike
from mcmcse_dask.estimators.parts.first_pass import Rescaling
from mcmcse_dask.kernels.moments import Moments, Scatter
from mcmcse_dask.online.stream import Stream, moments_of
from mcmcse_dask.reductions.first_pass import FirstPassState, Sums
from mcmcse_dask.reductions.moments import MIDDLE, ChainMoments, stacked
from mcmcse_dask.reductions.scatter import ScatterState, sample_stride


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
    if "lengths" not in arrays:
        return header, None
    return header, _stream(_from_version_1(arrays) if header["format_version"] == 1 else arrays)


def _arrays(stream: Stream) -> dict[str, NDArray[Any]]:
    states = [stream.chains[name] for name in sorted(stream.chains)]
    arrays = {
        "origin": stream.rescaling.origin,
        "scale": stream.rescaling.scale,
        "base_size": np.array(stream.base_size),
        "chains": np.array(sorted(stream.chains)),
        "lengths": stream.lengths,
        "moments": np.stack([stacked(moments_of(state)) for state in states]),
        "sums": np.concatenate([Sums.joined(state.sums).values[0] for state in states]),
    }
    if joint := stream.scatter:
        arrays |= {"mean": joint.scatter.mean, "products": joint.scatter.products}
        arrays |= {"stride": np.array(joint.stride), "places": joint.places, "sample": joint.sample}
    return arrays


def _stream(saved: Mapping[str, NDArray[Any]]) -> Stream:
    base_size, lengths, joint = int(saved["base_size"]), saved["lengths"], None
    sums = np.split(saved["sums"], np.cumsum(-(-lengths // base_size))[:-1])
    each = zip(saved["chains"].tolist(), lengths.tolist(), saved["moments"], sums, strict=True)
    chains = {
        name: FirstPassState(
            base_size, ChainMoments({(0, MIDDLE): Moments(n, *moments)}), [Sums(0, 0, own[None])]
        )
        for name, n, moments, own in each
    }
    if "products" in saved:
        scatter = Scatter(int(lengths.sum()), saved["mean"], saved["products"])
        joint = ScatterState(scatter, int(saved["stride"]), saved["places"], saved["sample"])
    return Stream(
        joint is not None, Rescaling(saved["origin"], saved["scale"]), base_size, chains, joint
    )


def _from_version_1(saved: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """It kept no sample of draws. Batch sums stand in, for they lie on the same lattice."""
    base_size, lengths = int(saved["grain"]), saved["lengths"]
    places = np.concatenate([np.arange(0, n, base_size) for n in lengths])
    stride = sample_stride(lengths)
    kept = places % stride == 0
    sample = {"stride": np.array(stride), "places": places[kept], "sample": saved["sums"][kept]}
    return saved | sample | {"base_size": saved["grain"]}
