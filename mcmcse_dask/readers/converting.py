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


def _ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def chunks_for(shape: tuple[int, ...], width: int) -> tuple[int, ...]:
    """The chunk shape in which to store a (chain, draw, ...) variable of this `shape`.

    The chunks of all the variables, whose columns total `width`, make a block of about 8 MB. Wide
    variables are cut, so that a few columns can be read alone.
    """
    chains, draws, *element_sizes = shape
    for axis in range(len(element_sizes)):
        pieces = max(_ceil_div(prod(element_sizes), _WIDEST_CHUNK), 1)
        element_sizes[axis] = _ceil_div(element_sizes[axis], pieces)
    block_width = min(max(width, 1), _WIDEST_CHUNK)
    fewest_rows = 1 << 12 if prod(element_sizes) < 16 else 1  # Keeps narrow chunks from being tiny.
    rows = max(_CHUNK_VALUES // block_width, fewest_rows)
    chains_per_chunk = min(max(rows // draws, 1), chains)
    chunks_per_chain = _ceil_div(draws, rows)
    draws_per_chunk = _ceil_div(draws, chunks_per_chain)
    return (chains_per_chunk, draws_per_chunk, *(max(size, 1) for size in element_sizes))


def _read_shape(view: VariableView, target: tuple[int, ...]) -> tuple[int, ...]:
    """The (chain, draw, ...) shape that one task copies, a multiple of the `target` chunks.

    It covers one of the view's stored chunks, as far as the task's memory allows.
    """
    counts = [_ceil_div(stored, size) for stored, size in zip(view.chunks, target, strict=True)]
    while max(counts) > 1 and 16 * prod(counts) * prod(target) > setting("task-memory"):
        axis = int(np.argmax(counts))
        counts[axis] = _ceil_div(counts[axis], 2)
    return tuple(count * size for count, size in zip(counts, target, strict=True))


def _check_name(name: str) -> str:
    """Return the name of a variable, dimension or group, or raise if zarr cannot store it."""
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
    """Write the labels of dimension `dim` to a zarr group, as numbers or else as text."""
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


def _create_arrays(group: Any, run: Run) -> list[tuple[Any, Any]]:
    """Create a run's arrays in a zarr group, and return pairs of lazy draws and their array.

    The labels are written now, and the draws are not.
    """
    width = sum(variable.shape.width for variable in run.variables)
    pairs = []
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
            read_shape = _read_shape(view, chunks)
            draws = da.from_array(view, read_shape, name=False, fancy=False, meta=meta)
            pairs.append((draws, array))
    return pairs


def write_store(groups: Mapping[str, Run], path: Path) -> None:
    """Write runs, by group name, as a zarr store in the new folder `path`.

    Its root is marked as a store only once every chunk is there.
    """
    pairs = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        for name, run in groups.items():
            if not all(run.sizes):
                raise InputError(f"The group {name} has no draws.")
            attrs = marks_of(run)
            attrs[VARIABLE_ORDER] = [variable.shape.name for variable in run.variables]
            if run.log_weights:
                attrs["coordinates"] = LOG_WEIGHT
            group = zarr.create_group(path.absolute() / _check_name(name), attributes=attrs)
            pairs += _create_arrays(group, run)
            group.attrs[WRITTEN_ARRAYS] = {name: array.shape for name, array in group.arrays()}
        da.store([draws for draws, _ in pairs], [array for _, array in pairs], lock=False)
        zarr.create_group(path, attributes=CONVERTED.marks | {"package_version": __version__})
        zarr.consolidate_metadata(path)
