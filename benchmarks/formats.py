"""The time and the peak memory of `summary` on a large input of each kind."""

import json
import shutil
import subprocess
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
from pyarrow import csv, feather

from benchmarks.measuring import apart
from benchmarks.tables import Row
from mcmcse_dask.base.arrays import Floats

_WIDTH, _WALKERS, _FILES = 50, 100, 10_000
# Writes (draw, parameter) values to a path, and may return options for reading them.
Writer = Callable[[Path, Floats], Any]


def _table(x: Floats, **first: Any) -> Any:
    return pa.table(first | {f"p{j}": x[:, j] for j in range(x.shape[1])})


def _npy(path: Path, x: Floats) -> None:
    with path.open("wb") as file:
        np.save(file, x)


def _npz(path: Path, x: Floats) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, samples=x)


def _hdf5(path: Path, x: Floats) -> None:
    with h5py.File(path, "w") as file:
        file["samples"] = x


def _flat(path: Path, x: Floats) -> dict[str, Any]:
    _hdf5(path, x)
    return {"interleaved": _WALKERS}


def _pieces(path: Path, x: Floats) -> dict[str, Any]:
    path.mkdir()
    for number, piece in enumerate(np.array_split(x, _FILES)):
        np.save(path / f"{number}.npy", piece)
    return {"join": "draws"}


def _text_pieces(path: Path, x: Floats) -> dict[str, Any]:
    path.mkdir()
    for number, piece in enumerate(np.array_split(x, _FILES)):
        csv.write_csv(_table(piece), path / f"{number}.csv")
    return {"join": "draws"}


def _walkers_in_zstd(path: Path, x: Floats) -> None:
    step, walker = np.divmod(np.arange(len(x)), _WALKERS)
    with pa.CompressedOutputStream(path, "zstd") as file:
        csv.write_csv(_table(x, step=step, walker=walker), file)


def _side_by_side_in_zip(path: Path, x: Floats) -> None:
    chains = np.array_split(x, 4)
    columns = {f"chain{c + 1}.p{j}": chains[c][:, j] for c in range(4) for j in range(_WIDTH)}
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("draws.csv", "w", force_zip64=True) as file,
    ):
        csv.write_csv(pa.table(columns), file)


def _nested(path: Path, x: Floats) -> None:
    weights = np.exp(-(np.linspace(-3, 3, len(x)) ** 2))
    csv.write_csv(_table(x, weight=weights, logl=np.linspace(-50, 0, len(x))), path)


def _json(path: Path, x: Floats) -> None:
    path.write_text(json.dumps({"posterior": {"x": x[None].tolist()}}))


def _rds(path: Path, x: Floats) -> None:
    x.T.tofile(path)
    values = f'matrix(readBin("{path}", "double", {x.size}), {len(x)})'
    script = f'x <- {values}; saveRDS(x, to <- gzfile("{path}", compression = 1)); close(to)'
    subprocess.run(["Rscript", "-e", script], check=True)


# For each kind: its writer, and its share of the draws. JSON is just within its limit.
_KINDS: dict[str, tuple[Writer, float]] = {
    ".npy": (_npy, 1),
    "HDF5": (_hdf5, 1),
    "HDF5, a flat chain of 100 walkers": (_flat, 1),
    "compressed .npz": (_npz, 1),
    "Feather": (lambda path, x: feather.write_feather(_table(x), path), 1),
    "10,000 pieces in .npy": (_pieces, 1),
    "10,000 pieces in CSV": (_text_pieces, 1),
    "CSV of 100 walkers, in zstd": (_walkers_in_zstd, 1),
    "CSV of chains side by side, in zip": (_side_by_side_in_zip, 1),
    "CSV of nested sampling": (_nested, 1),
    "JSON": (_json, 0.115),
    ".rds": (_rds, 1),
}


def of_each_kind(folder: Path, draws: int) -> Iterator[Row]:
    """A row for each kind, with so many `draws` of 50 parameters. The .rds needs R."""
    x = np.random.default_rng(0).standard_normal((draws, _WIDTH)).round(5)
    for number, (kind, (write, share)) in enumerate(_KINDS.items()):
        if write is _rds and not shutil.which("Rscript"):
            continue
        path, values = folder / f"kind{number}", x[: int(share * draws)]
        options = write(path, values) or {}
        seconds, peak, _ = apart(f"mc.summary({str(path)!r}, **{options})")
        yield {
            "input": kind,
            "GB as float64": values.nbytes / 1e9,
            "seconds": f"{seconds:.3g}",
            "peak GB": peak,
        }
        shutil.rmtree(path) if path.is_dir() else path.unlink()
