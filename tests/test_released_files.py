"""Files that a release wrote. Every later release must open them whole."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import mcmcse

SAVED = Path(__file__).parent / "saved" / "version-1"
VERSION_2 = SAVED.with_name("version-2")
EXPECTED = json.loads((SAVED / "expected.json").read_text())
MONITORS = pytest.mark.parametrize(
    ("name", "seen", "width", "estimate"),
    [("monitor-joint.npz", 300, 2, mc.mcse_multi), ("monitor-long.npz", 8301, 1, mc.mcse)],
)
pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


@pytest.fixture(scope="module")
def draws():
    """What the files were made from. The stream of RandomState never changes."""
    x = np.random.RandomState(7).standard_normal((20_000, 2, 2))
    for t in range(1, len(x)):
        x[t] += [0.3, 0.7] * x[t - 1]
    return x.swapaxes(0, 1).round(4) + np.array([0, 100])


@pytest.fixture(autouse=True)
def _among_copies(tmp_path, monkeypatch):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    for archive in SAVED.glob("*.zarr.zip"):
        with zipfile.ZipFile(archive) as zipped:
            zipped.extractall(tmp_path / archive.stem)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["joint.nc", "quantiles.zarr"])
def test_results_give_their_numbers(name):
    for field, values in EXPECTED[name].items():
        assert_allclose(getattr(mc.load_result(name), field), values, rtol=1e-9)


@MONITORS
def test_a_monitor_gives_the_default_of_the_draws_that_it_saw(draws, name, seen, width, estimate):
    """It was saved when the default was batch means."""
    fit, x = mc.Monitor.load(name).result(), draws[:, :seen, :width]
    for field, values in EXPECTED[name].items():
        assert_allclose(getattr(estimate(x, method="bm"), field), values, rtol=1e-9)
        assert_allclose(getattr(fit, field), getattr(estimate(x), field), rtol=1e-9)


@MONITORS
def test_a_monitor_carries_on(draws, name, seen, width, estimate):
    monitor = mc.Monitor.load(name)
    monitor.update(draws[:, seen:, :width])
    monitor.save(name)
    assert_allclose(
        mc.Monitor.load(name).result().to_dataframe(),
        estimate(draws[..., :width]).to_dataframe(),
        rtol=1e-8,
    )


def test_a_converted_store_has_its_draws(draws):
    expected = draws[:, :300].copy()
    expected[1, 250:] = np.nan
    assert_array_equal(mc.open_draws("converted.zarr")["x"], expected)
    assert mc.mcse("converted.zarr").nsim == 550


def test_a_job_runs_again_over_its_own_outputs():
    outcome = mcmcse("run", "job.yaml")
    assert outcome.code == 0, outcome.err
    before, after = (json.loads((at / "summary.json").read_text()) for at in (SAVED, Path()))
    assert before.keys() <= after.keys()
    assert before["verdict"].keys() <= after["verdict"].keys()
    pd.testing.assert_frame_equal(*(pd.DataFrame(s["parameters"]) for s in (before, after)))
    # That analysis names no method, so it follows the default.
    before, after = (pd.read_csv(at / "summary.csv", index_col=0) for at in (SAVED, Path()))
    for table, method in ((before, "bm"), (after, "auto")):
        assert_allclose(table, mc.summary("converted.zarr", burn=20, thin=2, method=method))


def test_watch_resumes(draws):
    """The state names the file that it followed, so here that counts as removed."""
    np.savetxt("chain.csv", draws[0, :500], delimiter=",", header="a,b", comments="")
    outcome = mcmcse("watch", "chain.csv", "--burn", 10, "--state", "watch.npz", "--timeout", 0)
    assert f"after {mc.Monitor.load(SAVED / 'watch.npz').nsim} draws" in outcome.err


def test_an_old_monitor_says_what_its_checks_cover(draws):
    short, long = mc.Monitor.load("monitor-joint.npz"), mc.Monitor.load("monitor-long.npz")
    assert short.diagnose().problems == mc.diagnose(draws[:, :300], eps=0.2).problems
    assert (long.diagnose().ok, "first 16,602 draws" in str(long.diagnose())) == (True, True)
    long.update(draws[:, 8301:, :1] * [[[1]], [[2]]])
    long.save("state")
    verdict = mc.Monitor.load("state").diagnose()
    assert [problem.kind for problem in verdict.problems] == ["chains-disagree"]
    assert "only the 23,398 since" in str(verdict)


def test_a_monitor_of_format_2_keeps_its_burn_in_and_its_volume_rule(draws):
    x, monitor = draws.copy(), mc.Monitor.load(VERSION_2 / "monitor-auto.npz")
    x[:, :10, 1] += 50
    for seen in (300, 20_000):
        monitor.update(x[:, monitor.nsim // 2 : seen])
        monitor.save("state")
        found = mc.Monitor.load("state").result()
        whole = mc.mcse_multi(x[:, found.burn : seen])
        assert 10 <= found.burn <= 24
        assert_allclose(found.to_dataframe(), whole.to_dataframe(), rtol=1e-8)
    assert (monitor.done, monitor.diagnose().multivariate) == (True, True)


def test_a_monitor_of_format_2_keeps_its_units_and_its_divergences(draws):
    monitor = mc.Monitor.load(VERSION_2 / "monitor-diverged.npz")
    verdict = monitor.diagnose()
    assert verdict.problems[0].message.startswith("7 of 600 steps diverged")
    assert "at those draws, x[0] is 2.4 sd below" in verdict.problems[0].message
    assert "divergences" not in verdict.unchecked
    assert_allclose(monitor.result().se, mc.mcse(draws[:, :300] * 1e-200).se, rtol=1e-8)


def test_watch_resumes_from_format_2_with_the_nan_that_it_held_back(draws, tmp_path):
    arrays = dict(np.load(VERSION_2 / "watch.npz"))
    header = arrays.pop("header").tobytes().replace(b"FOLDER", bytes(tmp_path.resolve()))
    np.savez("resumed.npz", header=np.frombuffer(header, np.uint8), **arrays)
    rows = draws[0, :500].copy()
    rows[300:302] = np.nan
    np.savetxt("chain.csv", rows, delimiter=",", header="a,b", comments="")
    outcome = mcmcse("watch", "chain.csv", "--burn", 10, "--state", "resumed.npz", "--timeout", 0)
    assert "Starting again" not in outcome.err
    assert mc.Monitor.load("resumed.npz").nsim == 490
