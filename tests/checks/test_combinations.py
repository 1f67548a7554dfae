"""Faults that only a combination of parameters shows. `make verdict` has the rates."""

import json

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.runs import BROKEN_JOINTLY, UNSETTLED, stationary
from mcmcse_dask.checks import combinations
from tests.support import labelled, store

pytestmark = pytest.mark.filterwarnings("error")
NAMES = {
    "either side of a ridge": "x[0] − x[1]",
    "a ridge among 100": "x[0] − x[1]",
    "a slow difference": "x[0] − x[1]",
    "a sum that one chain has wrong": "the average of x[…]",
    "a field's level differs": "the average of x[…]",
    "a field's level is slow": "the average of x[…]",
    "a slow wave, one chain": "a combination of x[",
}


def made(name):
    return BROKEN_JOINTLY[name](np.random.default_rng(0))


@pytest.mark.parametrize("name", BROKEN_JOINTLY)
def test_it_is_blocked_and_named_from_an_array_any_chunks_and_a_monitor(name):
    x = made(name)
    verdict = mc.diagnose(x, eps=0.5)
    [problem] = verdict.problems
    assert (verdict.ok, verdict.precise, problem.kind in UNSETTLED.split()) == (False, False, True)
    assert NAMES[name] in problem.message
    monitor = mc.Monitor(eps=0.5, multivariate=False)
    for piece in np.array_split(x, 3, axis=1):
        monitor.update(piece)
    with dask.config.set({"mcmcse.block-size": x.nbytes // 9}):
        chunked = mc.diagnose(da.from_array(x, (1, 777, x.shape[2] // 3 + 1)), eps=0.5)
    assert not monitor.done
    for other in (monitor.diagnose(), chunked):
        assert other.problems == verdict.problems
        assert_allclose(other.problems[0].direction, problem.direction, atol=1e-3)


def test_the_direction_is_in_the_parameters_own_units():
    x = made("either side of a ridge") * [1, 100] + [5, -3000]
    data = xr.Dataset({name: (("chain", "draw"), x[..., j]) for j, name in enumerate("ab")})
    verdict = mc.diagnose(data)
    [problem] = verdict.problems
    assert problem.message.startswith("The chains disagree on a − 0.01·b:")
    assert problem.parameters == ("a", "b")
    pd.testing.assert_series_equal(
        problem.direction, pd.Series([1, -0.01], verdict.table.index, name="a − 0.01·b")
    )
    gap = np.ptp((x[:, 500:] @ problem.direction.to_numpy()).mean(1))
    assert f"it is {gap:.2g} higher" in problem.message
    as_json = json.loads(json.dumps(verdict.to_dict(), allow_nan=False))
    assert as_json["problems"][0]["direction"] == {"a": 1, "b": -0.01}


def test_the_average_of_one_variable_among_others():
    rng = np.random.default_rng(1)
    data = labelled(made("a field's level differs")[..., :600], "field")
    data["beta"] = ("chain", "draw", "j"), stationary(rng, 0.3, 4, 2000, 30)
    [problem] = mc.diagnose(data).problems
    assert problem.message.startswith("The chains disagree on the average of field[…]")
    assert_allclose(problem.direction, [1 / 600] * 600 + [0] * 30)


def test_a_very_wide_run_is_looked_at_in_a_sample(monkeypatch):
    monkeypatch.setattr(combinations, "MOST_COMBINED", 600)
    x = made("a field's level differs")
    [problem] = mc.diagnose(x).problems
    assert problem.direction.name == "the average of x[…]"
    assert np.count_nonzero(problem.direction) == pytest.approx(600, abs=2)
    with dask.config.set({"mcmcse.block-size": "1 MB"}):
        assert mc.diagnose(da.from_array(x, (4, 2000, 1))).problems == (problem,)


def test_a_store_is_read_once(tmp_path, reads):
    path = store(labelled(made("a ridge among 100")), tmp_path / "run.zarr", (1, 300, 30))
    with dask.config.set({"mcmcse.block-size": "100 kB"}):
        assert mc.diagnose(path).problems[0].direction.name == "x[0] − x[1]"
    assert set(reads.values()) == {1}


def test_a_cluster_finds_the_same(tmp_path, client):
    x = made("a sum that one chain has wrong")
    path = store(labelled(x), tmp_path / "run.zarr", (1, 500, 10))
    with client.as_current(), dask.config.set({"scheduler": client, "mcmcse.block-size": "50 kB"}):
        assert mc.diagnose(path).problems == mc.diagnose(x).problems != ()


def test_unequal_lengths_constants_and_exact_relations_do_not_hide_it():
    x = made("a ridge among 100")[..., :6]
    x[..., 4], x[..., 5] = 7, x[..., 2] + x[..., 3]
    [problem] = mc.diagnose([x[0], x[1, :700], x[2, :901], x[3]]).problems
    assert (problem.kind, problem.direction.name) == ("chains-disagree", "x[0] − x[1]")


@pytest.mark.parametrize("above", [np.arange(256) % 2, np.arange(256) > 200], ids=["odd", "last"])
def test_a_ridge_among_many_short_chains(above):
    x = stationary(np.random.default_rng(0), 0.3, 256, 100, 5)
    x[..., 1] = x[..., 0] + (x[..., 1] + 3 * above[:, None]) / 50
    [problem] = mc.diagnose(x).problems
    assert (problem.kind, problem.direction.name) == ("chains-disagree", "x[0] − x[1]")


def test_a_long_run_on_a_ridge_is_not_told_to_run_longer():
    """By then the gap makes x[1] look as if it had a slow mode."""
    x = stationary(np.random.default_rng(0), 0.3, 4, 100_000, 2)
    x[..., 1] = x[..., 0] + (x[..., 1] + [[-2], [-2], [2], [2]]) / 50
    verdict = mc.diagnose(x)
    assert (verdict.problems[0].direction.name, verdict.draws_needed) == ("x[0] − x[1]", None)


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_ridge_that_the_chains_share_is_sound(seed):
    x = stationary(np.random.default_rng(seed), 0.5, 4, 1000, 20)
    x[..., 1] = x[..., 0] + x[..., 1] / 1000
    assert mc.diagnose(x.astype(np.float32)).problems == ()


def test_a_fault_of_one_parameter_has_no_direction():
    x = stationary(np.random.default_rng(0), 0.3, 4, 1000, 5)
    x[0, :, 2] += 1
    [problem] = mc.diagnose(x).problems
    assert (problem.parameters, problem.direction) == (("x[2]",), None)


def test_it_can_be_ignored():
    verdict = mc.diagnose(made("either side of a ridge"), ignore="chains-disagree")
    assert [problem.tag for problem in verdict.problems] == ["chains-disagree, not blocking"]
    assert verdict.ok
