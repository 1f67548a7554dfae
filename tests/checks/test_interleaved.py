"""Rows that cycle through walkers. `make verdict` has the rates over many seeds."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.runs import stationary
from mcmcse_dask.formulas.interleaving import period_of
from tests.support import ar1, kinds_in, mcmcse, walkers


def flat(x):
    return x.swapaxes(0, 1).reshape(-1, x.shape[2])


@pytest.fixture(scope="module")
def strayed():
    """emcee's (walker, step, parameter) values, with two walkers far from the rest."""
    sampler, start = walkers(32, 3)
    sampler.run_mcmc(start, 1500)
    x = sampler.get_chain(discard=300).swapaxes(0, 1).copy()
    x[[5, 20], :, 0] += 60
    return x


def test_stray_walkers_do_not_hide_in_a_flat_chain(strayed):
    verdict = mc.diagnose(flat(strayed))
    assert (verdict.ok, verdict.problems[0].kind) == (False, "interleaved")
    assert "interleaved=32" in verdict.problems[0].advice
    assert kinds_in(flat(strayed), interleaved=32)[0] == "chains-disagree"
    assert_allclose(
        mc.diagnose(flat(strayed), interleaved=32).table["mean"], strayed.mean((0, 1)), atol=1e-12
    )


@pytest.mark.parametrize("count", [4, 7, 50, 500])
@pytest.mark.parametrize("phi", [0.5, 0.95])
def test_the_period_is_the_number_of_walkers(count, phi):
    x = stationary(np.random.default_rng(count), phi, count, 20_000 // count, 3)
    assert f"interleaved={count} " in mc.diagnose(flat(x)).problems[0].advice


@pytest.mark.parametrize(("count", "strays"), [(32, [5, 20]), (32, [0, 1]), (100, [7])])
def test_strays_among_walkers_that_were_thinned_to_independence(count, strays):
    x = np.random.default_rng(0).standard_normal((count, 60, 3))
    x[strays, :, 0] += 60
    assert f"interleaved={count} " in mc.diagnose(flat(x)).problems[0].advice


def test_outliers_are_no_period():
    for seed in range(40):
        x = np.random.default_rng(seed).standard_cauchy((1000, 8))
        assert period_of(x, np.arange(8)) is None


def test_chunks_and_a_monitor_find_the_same(strayed, tmp_path):
    rows = flat(strayed)
    monitor, whole = mc.Monitor(), mc.diagnose(rows).problems[0]
    for piece in np.array_split(rows, 17):
        monitor.update(piece)
    monitor.save(tmp_path / "state.npz")
    with dask.config.set({"mcmcse.block-size": "30 kB"}):
        chunked = mc.diagnose(da.from_array(rows, (777, 1)))
    for verdict in (
        chunked,
        monitor.diagnose(),
        mc.Monitor.load(tmp_path / "state.npz").diagnose(),
    ):
        assert verdict.problems[0] == whole


def test_the_commands(strayed, tmp_path):
    np.savetxt(path := tmp_path / "flat.txt", flat(strayed))
    for command in (["diagnose", "--require-sound"], ["watch", "--timeout", 0]):
        plain, told = mcmcse(*command, path), mcmcse(*command, path, "--interleaved", 32)
        assert plain.code == told.code != 0
        assert "--interleaved 32" in " ".join((plain.out + plain.err).split())
        assert "disagree" in told.out + told.err


def test_one_chain_may_be_said_to_cycle(tmp_path):
    rows, monitor = flat(ar1([0.5], 6, 2000)), mc.Monitor()
    assert kinds_in(rows, interleaved=1) == []
    monitor.update(rows[:3000], interleaved=1)
    monitor.save(tmp_path / "state.npz")
    monitor = mc.Monitor.load(tmp_path / "state.npz")
    monitor.update(rows[3000:])
    assert monitor.diagnose().problems == ()


@pytest.mark.parametrize("period", [3, 4, 6, 10, 40])
def test_a_cycle_that_dies_away_is_no_period(period):
    noise = np.random.default_rng(period).standard_normal(20_000)
    x, turn = np.zeros(20_000, complex), 0.95 * np.exp(2j * np.pi / period)
    for i in range(1, len(x)):
        x[i] = turn * x[i - 1] + noise[i]
    assert "interleaved" not in kinds_in(x.real)


def test_rows_that_are_no_whole_number_of_steps_are_refused():
    with pytest.raises(mc.InputError, match="drop 1 rows first"):
        mc.summary(np.ones((33, 2)), interleaved=32)
