"""`precise` means that every mean is precise."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.stats import chi2

import mcmcse_dask as mc
from mcmcse_dask.formulas.least_of_many import likely_least, surely_below
from tests.support import ar1, mcmcse

# The first has an ESS near 2,100, and the others near 40,000. At eps=0.05 one mean needs 6,146.
X = ar1([0.9] + [0.0] * 59, 4, 10_000)


@pytest.mark.parametrize("width", [1, 2, 10, 50, 51, 60])
def test_columns_of_noise_change_nothing(width):
    verdict, monitor = mc.diagnose(X[..., :width], eps=0.05), mc.Monitor()
    monitor.update(X[..., :width])
    alone = mc.precision(1, mc.ess(X[..., :1])[0])
    assert (verdict.ok, verdict.precise, monitor.done) == (True, False, False)
    assert verdict.precision == pytest.approx(alone) == monitor.diagnose().precision
    assert mc.diagnose(X[..., :width], eps=1.01 * alone).precise


def test_naming_multivariate_keeps_the_volume_rule():
    x, monitor = X[..., :10], mc.Monitor(multivariate=True)
    verdict = mc.diagnose(x, multivariate=True)
    monitor.update(x)
    assert (verdict.precise, monitor.done) == (True, True)
    assert verdict.precision == pytest.approx(mc.precision(10, mc.multi_ess(x)))
    assert "The least precise mean is that of x[0]" in str(verdict)


def test_a_monitor_still_gives_its_matrix():
    monitor = mc.Monitor()
    monitor.update(X)
    np.testing.assert_allclose(monitor.result().cov, mc.mcse_multi(X).cov, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("multivariate", "enough"), [(None, False), (True, True)])
def test_run_until_goes_by_the_same_rule(multivariate, enough):
    pieces = iter(np.split(X[..., :10], 10, axis=1))
    with pytest.warns(mc.ConvergenceWarning) if not enough else nullcontext():
        assert mc.run_until(pieces, multivariate=multivariate).precise == enough


@pytest.mark.parametrize("command", ["diagnose", "summary", "report", "watch"])
def test_so_do_the_commands(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    np.savetxt("run.csv", X[..., :4].reshape(-1, 4), delimiter=",", header="a,b,c,d", comments="")
    flags = ["--timeout", 0] if command == "watch" else ["--require-precision"]
    assert mcmcse(command, "run.csv", *flags).code == 3
    assert mcmcse(command, "run.csv", *flags, "--multivariate").code == 0
    assert mcmcse(command, "run.csv", *flags, "--eps", 0.1).code == 0
    assert "Choose one" in mcmcse(command, "run.csv", "--multivariate", "--per-parameter").err


def test_the_json_keeps_the_multivariate_ess(tmp_path):
    np.save(tmp_path / "run.npy", X)
    verdict = json.loads(mcmcse("summary", tmp_path / "run.npy", "--format", "json").out)["verdict"]
    assert (verdict["precise"], verdict["multivariate"]) == (False, False)
    assert verdict["multi_ess"] == pytest.approx(mc.multi_ess(X))


def test_the_least_of_many_alike_is_not_held_against_the_run():
    """Every true ESS is 4,000 / 3."""
    verdict = mc.diagnose(ar1([0.5] * 1000, 4, 1000))
    assert verdict.table["ess_mean"].min() < 0.8 * 4000 / 3
    assert 0.8 * 4000 / 3 < verdict.ess < 4000 / 3


def test_one_slow_parameter_is_not_excused_by_many_fast_ones():
    ess = 4000 * np.exp(np.random.default_rng(0).normal(0, 0.1, 10_000))
    assert likely_least(np.append(ess, 1500), np.full(10_001, 200)) == pytest.approx(1500, rel=0.01)


@pytest.mark.parametrize("among", [1, 10, 10**6])
def test_an_ess_is_surely_small_if_its_upper_limit_is(among):
    rng = np.random.default_rng(0)
    ess, dof = rng.uniform(10, 500, 1000), rng.uniform(2, 300, 1000)
    upper_limit = ess * np.maximum(chi2.isf(1 / (among + 1), dof) / dof, 1)
    assert (surely_below(ess, dof, 400, among) == (upper_limit < 400)).all()
