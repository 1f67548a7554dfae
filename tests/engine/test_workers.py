"""Workers that cannot see the store, or hold the work."""

import os
import subprocess

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import COMMAND, labelled, mcmcse, store

OPENERS = {
    "ours": mc.open_draws,
    "zarr": lambda path: zarr.open_array(path / "x"),
    "xarray": lambda path: xr.open_zarr(path, consolidated=False),
    "one variable": lambda path: xr.open_zarr(path, consolidated=False)["x"],
    "no Dask": lambda path: xr.open_zarr(path, consolidated=False, chunks=None),
    "computed": lambda path: 2 * xr.open_zarr(path, consolidated=False),
}


@pytest.mark.parametrize("opener", OPENERS)
def test_a_store_out_of_sight_is_an_error(client, tmp_path, chains, opener):
    opened = OPENERS[opener](store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3)))
    (tmp_path / "run.zarr").rename(tmp_path / "moved")
    with pytest.raises(mc.InputError, match=r"Cannot see .*run.zarr"):
        mc.summary(opened)
    # A bare array is opened anew, and so fails before it gets to a worker.
    where = "run.zarr" if opener == "zarr" else "worker tcp://127.*run.zarr"
    with (
        dask.config.set(scheduler=client),
        pytest.raises(mc.InputError, match=where),
    ):
        mc.summary(opened)


def test_chunks_that_were_never_written_stay_legal(client, tmp_path, chains):
    chains[1, 2000:] = float("nan")
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    assert not (path / "x/c/1/5/0").exists()
    with dask.config.set(scheduler=client):
        assert_allclose(mc.summary(path), mc.summary(chains))


@pytest.mark.slow
def test_too_little_memory_is_refused_with_the_least_that_does(tmp_path, chains):
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    refused = mcmcse("summary", path, "--workers", 1, "--memory-limit", "400MB")
    assert refused.code == 2
    least = refused.err.split()[-1].rstrip(".")
    arguments = ["summary", path, "--workers", "1", "--memory-limit", least, "--rank"]
    assert subprocess.run([*COMMAND, *arguments], timeout=120).returncode == 0


def test_workers_without_a_temporary_folder_are_refused(tmp_path, chains):
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    (tmp_path / "file").touch()
    with dask.config.set({"temporary-directory": str(tmp_path / "file" / "folder")}):
        refused = mcmcse("summary", path, "--workers", 1)
    assert refused.code == 2
    assert "Point DASK_TEMPORARY_DIRECTORY at a folder with room" in refused.err


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "loop.py").write_text(
        "import resource\n"
        "from mcmcse_dask.kernels.compiled import compiled\n"
        "twice = compiled(lambda x: 2 * x)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))\n"
        "assert twice(21) == 42\n"
    )
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.run([COMMAND[0], tmp_path / "loop.py"], env=settings).returncode == 0


@pytest.mark.parametrize("name", ["run.npy", "run.nc"])
def test_a_file_out_of_sight_is_an_error_too(client, tmp_path, chains, name):
    np.save(tmp_path / "run.npy", chains)
    labelled(chains).to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    opened = mc.open_draws(tmp_path / name)
    (tmp_path / name).unlink()
    with (
        dask.config.set(scheduler=client),
        pytest.raises(mc.InputError, match=f"worker tcp.*{name}"),
    ):
        mc.summary(opened)
