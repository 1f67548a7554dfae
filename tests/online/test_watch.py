import re
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.online import growing_store
from mcmcse_dask.online.watcher import Watcher
from tests.support import COMMAND, ar1, mcmcse, stan_text

X = ar1([0.2, 0.5], 2, 6000)
WRITER = """
import sys, time
text = open(sys.argv[1], "rb").read()
with open(sys.argv[2], "ab", buffering=0) as file:
    for start in range(0, len(text), 4001):
        file.write(text[start : start + 4001])
        time.sleep(0.02)
"""


def caught_up(watcher):
    while not watcher.poll():
        pass
    return watcher.monitor.nsim


def test_text_at_every_stage(tmp_path):
    path, text = tmp_path / "chain.csv", stan_text(X[0, :2100], warm_up=100)
    watcher = Watcher([str(tmp_path)], {"burn": 7, "thin": 2}, Goal())
    for end in [0, 10, *range(100, 9000, 97), len(text)]:
        path.write_text(text[:end])
        whole = text[:end].partition("# Step size = 0.5\n")[2].count("\n")
        assert caught_up(watcher) == len(range(7, whole, 2))
    assert not watcher.events
    assert_allclose(watcher.monitor.result().cov, mc.mcse_multi(X[0, 107:2100:2]).cov)


@pytest.mark.parametrize("rows", [500, 3000])
def test_a_rewritten_file_starts_it_again(tmp_path, rows):
    path = tmp_path / "chain.csv"
    path.write_text(stan_text(X[0, :1000]))
    caught_up(watcher := Watcher([str(path)], {}, Goal()))
    path.write_text(stan_text(X[1, :rows]))
    assert caught_up(watcher) == rows
    assert "Starting again" in watcher.events[0]
    assert_allclose(watcher.monitor.result().est, X[1, :rows].mean(0))


def test_a_chain_still_in_warm_up_holds_the_verdict(tmp_path):
    (tmp_path / "1.csv").write_text(stan_text(X[0]))
    (tmp_path / "2.csv").write_text(stan_text(X[1], 5000)[:9000])
    assert mcmcse("watch", tmp_path, "--eps", 0.3, "--timeout", 0).code == 3
    assert mcmcse("watch", tmp_path / "1.csv", "--eps", 0.3, "--timeout", 0).code == 0


@pytest.mark.parametrize("fill", [np.nan, 0.0])
def test_a_preallocated_store(tmp_path, fill):
    group = zarr.create_group(tmp_path / "run.zarr").create_group("posterior")
    layout = {"shape": (2, 6000), "chunks": (1, 100), "dimension_names": ["chain", "draw"]}
    a, b = (group.create_array(name, dtype="f8", fill_value=fill, **layout) for name in "ab")
    k, counts = group.create_array("k", dtype="i4", **layout), (X[..., 0] > 0) + 1
    watcher = Watcher([str(tmp_path / "run.zarr")], {}, Goal())

    def write(chain, start, stop, arrays=(a, b, k)):
        for array, values in zip((a, b, k), (X[..., 0], X[..., 1], counts), strict=True):
            if any(array is chosen for chosen in arrays):
                array[chain, start:stop] = values[chain, start:stop]
        return caught_up(watcher)

    assert caught_up(watcher) == 0
    assert write(0, 0, 250) == 250
    assert write(1, 0, 100, [a]) == write(1, 0, 100, [b]) == 250
    assert write(1, 0, 100) == write(1, 200, 300) == 350
    assert write(1, 100, 200) == 550
    assert write(0, 250, 6000) + write(1, 300, 6000) == 6300 + 12_000
    assert_allclose(watcher.monitor.result().cov, mc.mcse_multi(tmp_path / "run.zarr").cov)
    a[:] = X[::-1, :, 0]
    assert (caught_up(watcher), len(watcher.events)) == (12_000, 1)


def test_a_store_that_grows(tmp_path):
    array = zarr.create_array(tmp_path / "run.zarr", shape=(2, 0, 2), chunks=(1, 64, 2), dtype="f8")
    watcher = Watcher([str(tmp_path / "run.zarr")], {}, Goal())
    assert caught_up(watcher) == 0
    array.append(X[:, :1000], axis=1)
    array.resize((2, 1500, 2))
    assert caught_up(watcher) == 2000


def test_pymc_from_the_middle_of_a_run_to_its_end(tmp_path):
    watcher, counts = Watcher([str(tmp_path / "run.zarr")], {}, Goal()), []
    for stage in ("running", "finished"):
        shutil.rmtree(tmp_path / "run.zarr", ignore_errors=True)
        zipfile.ZipFile(Path(__file__).parents[1] / "saved" / f"pymc-{stage}.zip").extractall(
            tmp_path / "run.zarr"
        )
        counts.append(caught_up(watcher))
    assert (counts, watcher.events) == ([160, 200], [])


def test_a_writer_that_is_really_appending(tmp_path):
    (tmp_path / "all").write_text(stan_text(X[0], warm_up=500))
    with subprocess.Popen(
        [sys.executable, "-c", WRITER, tmp_path / "all", tmp_path / "chain.csv"]
    ) as writer:
        outcome = mcmcse(
            "watch",
            tmp_path / "chain.csv",
            "--wait",
            "--eps",
            0.1,
            "--interval",
            0.05,
            "--timeout",
            100,
            "--state",
            tmp_path / "state",
        )
        writer.kill()
    fit = mc.Monitor.load(tmp_path / "state").result()
    assert outcome.code == 0
    assert len(re.findall(r"^[\d,]+ draws; ESS", outcome.out, re.MULTILINE)) > 1
    assert_allclose(fit.cov, mc.mcse_multi(X[0, 500 : 500 + fit.nsim]).cov)


def test_killed_and_resumed(tmp_path):
    path, state, text = tmp_path / "chain.csv", tmp_path / "state", stan_text(X[0], warm_up=100)
    path.write_text(text[:50_003])
    arguments = ["watch", path, "--eps", "0.1", "--state", state]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL) as watcher:
        while not state.exists() and watcher.poll() is None:
            time.sleep(0.05)
        watcher.kill()
    path.write_text(text)
    resumed, fresh = mcmcse(*arguments), mcmcse(*arguments[:-2])
    assert "Resumed" in resumed.err
    assert (resumed.code, resumed.out) == (0, fresh.out)
    assert_allclose(mc.Monitor.load(state).result().cov, mc.mcse_multi(X[0, 100:]).cov)
    assert "this selection" in mcmcse(*arguments, "--burn", 5).err


def test_what_cannot_be_watched(tmp_path):
    np.save(tmp_path / "x.npy", X)
    for arguments, message in [
        (["x.npy"], "cannot be followed"),
        (["none.csv"], "no such file"),
        (["x.npy", "--burn", 0.5], "not a fraction"),
    ]:
        outcome = mcmcse("watch", tmp_path / arguments[0], *arguments[1:])
        assert (outcome.code, message in outcome.err) == (2, True)


def test_pymc_is_waited_for_while_it_moves_the_warm_up(tmp_path):
    path, end, saved = tmp_path / "run.zarr", tmp_path / "end", Path(__file__).parents[1] / "saved"
    zipfile.ZipFile(saved / "pymc-running.zip").extractall(path)
    zipfile.ZipFile(saved / "pymc-finished.zip").extractall(end)
    watcher = Watcher([str(path)], {}, Goal())
    assert caught_up(watcher) == 160
    zarr.create_group(path / "warmup_posterior")
    for name in ("chain", "draw", "mu", "s", "sigma"):
        caught_up(watcher)
        assert "moving the warm-up" in watcher.waiting[0]
        shutil.copytree(end / "warmup_posterior" / name, path / "warmup_posterior" / name)
        shutil.rmtree(path / "posterior" / name)
        caught_up(watcher)
        assert "moving the warm-up" in watcher.waiting[0]
        shutil.copytree(end / "posterior" / name, path / "posterior" / name)
    assert (caught_up(watcher), watcher.events) == (200, [])
    assert_allclose(watcher.monitor.result().est, mc.mcse(end).est)


def test_a_store_that_was_opened_while_it_was_being_set_up(tmp_path, monkeypatch):
    group, opened = zarr.create_group(tmp_path / "run.zarr"), growing_store._open_store
    group.create_array("x", data=X, dimension_names=["chain", "draw", "k"])

    def just_before_its_labels(follower):
        source = opened(follower)
        group.create_array("k", data=np.array([7, 8]), dimension_names=["k"], overwrite=True)
        return source

    watcher = Watcher([str(tmp_path / "run.zarr")], {}, Goal())
    with monkeypatch.context() as patch:
        patch.setattr(growing_store, "_open_store", just_before_its_labels)
        assert caught_up(watcher) == 0
    assert (caught_up(watcher), watcher.events) == (12_000, [])
    assert list(watcher.monitor.result().est.parameter.values) == ["x[7]", "x[8]"]


def test_a_young_table_is_waited_for_until_its_clock_shows(tmp_path):
    rows = np.column_stack([np.cumsum(np.exp(X[1, :, 0])), X[0]])
    watcher = Watcher([str(tmp_path)], {}, Goal())
    for lengths, taken in (((5, 500), 500), ((300, 500), 800)):
        for name, length in zip("12", lengths, strict=True):
            np.savetxt(tmp_path / f"{name}.txt", rows[:length], header="time a b", comments="")
        assert caught_up(watcher) == taken
    assert list(watcher.monitor.diagnose().table.index) == ["a", "b"]


def test_roles_do_not_hide_what_is_unwritten(tmp_path):
    group = zarr.create_group(path := tmp_path / "run.zarr").create_group("posterior")
    layout = {"shape": (1, 4000), "chunks": (1, 100), "dimension_names": ["chain", "draw"]}
    for name in "abc":
        group.create_array(name, dtype="f8", fill_value=0, **layout)[0, :400] = X[0, :400, 0]
    assert caught_up(Watcher([str(path)], {"roles": {"c": "ignore"}}, Goal())) == 400
    with pytest.raises(mc.InputError, match="cannot rearrange"):
        caught_up(Watcher([str(path)], {"interleaved": 4}, Goal()))
