"""A job that is run again reads only what it must, and gives the numbers of a fresh one."""

import json
import shutil
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.engine import checkpoint, resuming
from tests.support import ar1, labelled, mcmcse, store

X = ar1([0.2, 0.5, 0.8], 2, 12_000)
SUMMARY, COV = {"kind": "summary", "output": "s.csv"}, {"kind": "cov", "output": "c.nc"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(resuming, "_PARTS", 40)


def run(*analyses, code=0, **sections):
    job = {"format_version": 1, "inputs": {"paths": "run.zarr"}, "analyses": analyses or [SUMMARY]}
    Path("job.yaml").write_text(json.dumps(job | sections))
    outcome = mcmcse("run", "job.yaml")
    assert outcome.code == code, outcome.err
    return outcome.err


def table():
    return pd.read_csv("s.csv", index_col=0, float_precision="round_trip")


@pytest.mark.parametrize("share", [0.02, 0.2, 0.5, 0.95])
def test_a_job_that_was_cut_off_gives_the_very_same_numbers(monkeypatch, reads, share):
    store(labelled(X), "run.zarr", (1, 300, 3))
    analyses = SUMMARY | {"quantiles": [0.3], "rank": True}, COV | {"method": "obm"}
    run(*analyses)
    whole, total, save = Path("s.csv").read_text(), reads.total(), checkpoint.Checkpoint.save
    assert_allclose(table(), mc.summary(X, quantiles=[0.3], rank=True), rtol=1e-9)
    left = iter(range(int(share * len(list(Path("job.checkpoint").glob("*.npz"))))))
    shutil.rmtree("job.checkpoint")

    def failing(*arguments):
        if next(left, None) is None:
            raise OSError("The disk is full.")
        save(*arguments)

    reads.clear()
    with monkeypatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(checkpoint.Checkpoint, "save", failing)
        run(*analyses, code=2)
    assert "Resumed" in run(*analyses)
    assert Path("s.csv").read_text() == whole
    assert reads.total() < 1.1 * total


@pytest.mark.parametrize("before", [3010, 7000, 11_000])
@pytest.mark.parametrize("preallocated", [False, True])
def test_a_store_that_has_grown(reads, before, preallocated):
    def write(x):
        for group, values in (
            ("posterior", dict(labelled(x))),
            ("sample_stats", {"diverging": (("chain", "draw"), x[..., 0] > 3.3)}),
        ):
            store(xr.Dataset(values), "run.zarr", (1, 100, 3), group=group, mode="a")

    write(
        np.where(np.arange(12_000)[:, None] < before, X, np.nan) if preallocated else X[:, :before]
    )
    run(SUMMARY, COV, selection={"burn": 30})
    for name, values in (("posterior/x", X), ("sample_stats/diverging", X[..., 0] > 3.3)):
        array = zarr.open_array(f"run.zarr/{name}")
        array.resize(values.shape)
        array[:, before:] = values[:, before:]
    shutil.rmtree("run.zarr/posterior/draw", ignore_errors=True)
    reads.clear()
    run(SUMMARY, COV, selection={"burn": 30})
    assert len(reads) <= 2 * (12_000 - 0.85 * before) / 100
    with pytest.warns(mc.ConvergenceWarning, match="diverged"):
        assert_allclose(table(), mc.summary("run.zarr", burn=30), rtol=1e-9)
    assert_allclose(mc.load_result("c.nc").cov, mc.mcse_multi(X, burn=30).cov, rtol=1e-9)


def test_changes_are_noticed(reads):
    store(labelled(X), "run.zarr", (1, 300, 3))
    run()
    reads.clear()
    assert "100.0%" in run()
    assert not reads
    changed = X.copy()
    zarr.open_array("run.zarr/x")[1, 600:900] = changed[1, 600:900] = X[0, :300]
    reads.clear()
    assert "out of date" in run()
    assert len(reads) <= 3
    assert_allclose(table(), mc.summary(changed), rtol=1e-9)
    assert "out of date" in run(selection={"thin": 2})
    assert_allclose(table(), mc.summary(changed, thin=2), rtol=1e-9)
    zarr.open_array("run.zarr/x").attrs["scale_factor"] = 2
    run(selection={"thin": 2})
    assert_allclose(table(), mc.summary(2 * changed, thin=2), rtol=1e-9)


def test_a_file_that_changed_is_read_again():
    for x in (X[0], X[1]):
        np.save("x.npy", x)
        run(inputs={"paths": "x.npy"})
        assert_allclose(table(), mc.summary(x), rtol=1e-9)


def test_damage_is_read_again_and_other_folders_are_left_alone():
    store(labelled(X), "run.zarr", (1, 300, 3))
    run()
    whole = Path("s.csv").read_text()
    for path in sorted(Path("job.checkpoint").glob("*.npz"))[::3]:
        path.write_bytes(path.read_bytes()[:-40])
    run()
    assert Path("s.csv").read_text() == whole
    Path("job.checkpoint/checkpoint.json").write_text(
        '{"format": "mcmcse-dask checkpoint", "format_version": 9}'
    )
    assert "Upgrade" in run(code=2)
    Path("mine").mkdir()
    Path("mine/data.npz").write_text("precious")
    assert "not an earlier" in run(checkpoint="mine", code=2)
    assert "not an earlier" in run(checkpoint="mine/data.npz", code=2)
    assert Path("mine/data.npz").read_text() == "precious"
    assert "Resumed" not in run(checkpoint=False)


def test_wide_runs_save_results_rather_than_a_copy(monkeypatch, reads, client):
    monkeypatch.setattr(resuming, "_LARGEST_COPY", 0)
    store(labelled(x := ar1([0.3] * 600, 2, 1500)), "run.zarr", (2, 1500, 100))
    sections = {
        "precision": {"per_parameter": True},
        "cluster": {"scheduler": client.scheduler.address},
    }
    with dask.config.set({"mcmcse.block-size": "2 MB"}):
        run(**sections)
        assert "100.0%" in run(**sections)
    assert_allclose(table(), mc.summary(x), rtol=1e-9)
    assert sum(p.stat().st_size for p in Path("job.checkpoint").iterdir()) < x.nbytes / 5


def test_a_store_that_changes_during_a_job(monkeypatch):
    store(labelled(X), "run.zarr", (1, 300, 3))
    save, array = checkpoint.Checkpoint.save, zarr.open_array("run.zarr/x")

    def meddling(*arguments):
        array[1, -300:] = X[0, :300]
        save(*arguments)

    with monkeypatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(checkpoint.Checkpoint, "save", meddling)
        assert "x/c/1/39/0 changed while" in run(code=2)
    assert not Path("s.csv").exists()
    run()
    assert_allclose(table(), mc.summary("run.zarr"), rtol=1e-9)
