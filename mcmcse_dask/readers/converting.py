"""Writing any run as a zarr store in ArviZ's layout, chunked for this engine."""

import warnings
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.settings import setting
from mcmcse_dask.base.version import __version__
from mcmcse_dask.readers.containers.marks import marks_of
from mcmcse_dask.readers.datasets import grid_labels
from mcmcse_dask.readers.formats.stores import CONVERTED, VARIABLE_ORDER, WRITTEN_ARRAYS
from mcmcse_dask.run.roles import LOG_WEIGHT
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import VariableView

da = Lazy("dask.array")
zarr = Lazy("zarr")
codecs = Lazy("zarr.codecs")

_CHUNK_VALUES = 1 << 20
_WIDEST_CHUNK = 1024


def chunks_for(shape: tuple[int, ...], width: int) -> tuple[int, ...]:
    """Chunks that make a block of about 8 MB together with those of the other variables, whose
    columns total `width`. Wide variables are cut, so that a few columns can be read alone."""
    event = list(shape[2:])
    for axis in range(len(event)):
        pieces = -(-prod(event) // _WIDEST_CHUNK)
        event[axis] = -(-event[axis] // max(pieces, 1))
    rows = max(
        _CHUNK_VALUES // min(max(width, 1), _WIDEST_CHUNK), 1 << 12 if prod(event) < 16 else 1
    )
    draws = -(-shape[1] // -(-shape[1] // rows))
    return (min(max(rows // shape[1], 1), shape[0]), draws, *(max(size, 1) for size in event))


def _reads(view: VariableView, target: tuple[int, ...]) -> tuple[int, ...]:
    """Whole target chunks that cover a stored chunk, as far as memory allows."""
    counts = [-(-stored // size) for stored, size in zip(view.chunks, target, strict=True)]
    while max(counts) > 1 and 16 * prod(counts) * prod(target) > setting("task-memory"):
        axis = int(np.argmax(counts))
        counts[axis] = -(-counts[axis] // 2)
    return tuple(count * size for count, size in zip(counts, target, strict=True))


def _check_name(name: str) -> str:
    if (
        "/" in name
        or "\\" in name
        or name.startswith((".", "__"))
        or name == "zarr.json"
        or len(name.encode()) > 255
    ):
        raise InputError(
            f"zarr cannot store a variable or dimension named {name!r}. Leave it out, or rename it."
        )
    return name


def _write_ticks(group: Any, dim: str, ticks: Any) -> None:
    ticks = np.asarray(ticks)
    numeric = ticks.dtype.kind in "biuf"
    array = group.create_array(
        _check_name(dim),
        shape=ticks.shape,
        dtype=ticks.dtype if numeric else str,
        dimension_names=[dim],
        config={"write_empty_chunks": True},
    )
    array[:] = ticks if numeric else np.array([str(tick) for tick in ticks], object)


def _prepare(group: Any, run: Run) -> list[tuple[Any, Any]]:
    """Make a group's arrays, and pair each with the draws that will fill it."""
    width, pairs = sum(variable.shape.width for variable in run.variables), []
    coords: dict[Any, Any] = {
        dim: ticks for variable in run.variables for dim, ticks in variable.shape.coords.items()
    }
    for dim, ticks in (coords | grid_labels(run)).items():
        _write_ticks(group, str(dim), ticks)
    for variable in filter(None, [*run.variables, run.log_weights]):
        view = VariableView(variable)
        chunks = chunks_for(view.shape, width)
        array = group.create_array(
            _check_name(variable.shape.name),
            shape=view.shape,
            dtype=view.dtype,
            chunks=chunks,
            compressors=codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
            fill_value=np.nan if view.dtype.kind == "f" else 0,
            dimension_names=["chain", "draw", *map(str, variable.shape.sizes)],
            # Then a missing chunk is always a fault, and can be reported as one.
            config={"write_empty_chunks": True},
        )
        if variable.shape.width:
            meta = np.empty((0,) * view.ndim, view.dtype)
            pairs.append(
                (
                    da.from_array(view, _reads(view, chunks), name=False, fancy=False, meta=meta),
                    array,
                )
            )
    return pairs


def write_store(groups: Mapping[str, Run], path: Path) -> None:
    """Write to a new folder. Its root is marked as a store only once every chunk is there."""
    pairs = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        for name, run in groups.items():
            if not all(run.sizes):
                raise InputError(f"The group {name} has no draws.")
            attrs = marks_of(run) | {VARIABLE_ORDER: [v.shape.name for v in run.variables]}
            attrs |= {"coordinates": LOG_WEIGHT} if run.log_weights else {}
            group = zarr.create_group(path.absolute() / _check_name(name), attributes=attrs)
            pairs += _prepare(group, run)
            group.attrs[WRITTEN_ARRAYS] = sorted(group.array_keys())
        da.store([draws for draws, _ in pairs], [array for _, array in pairs], lock=False)
        zarr.create_group(path, attributes=CONVERTED.marks | {"package_version": __version__})
        zarr.consolidate_metadata(path)
