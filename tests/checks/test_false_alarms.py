"""Sound runs that look odd, and odd runs that must get the right name."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcmcse_dask as mc
from benchmarks.runs import margin, stationary
from tests.support import ar1, labelled

X = ar1([0.2] * 3, 4, 2000)


def kinds(verdict):
    return [problem.kind for problem in verdict.problems]


@pytest.mark.parametrize("place", [slice(0, 5), slice(-5, None)], ids=["start", "end"])
def test_a_visit_to_a_heavy_tail_at_an_end_of_a_chain(place):
    x = margin(stats.halfcauchy)(stationary(np.random.default_rng(0), 0.5, 4, 1000, 3))
    x[2, place, 1] = 30 * x[..., 1].max() * np.linspace(1, 0.8, 5)
    verdict = mc.diagnose(x)
    assert (kinds(verdict), verdict.ok, verdict.burn) == (["heavy-tails"], True, 0)


def test_a_heavy_tail_does_not_excuse_a_burn_in():
    x = margin(stats.halfcauchy)(stationary(np.random.default_rng(0), 0.5, 4, 1000, 3))
    x[..., 1] += 1e9 * np.exp(-np.arange(1000) / 3)
    assert mc.diagnose(x).blocking == ["burn-in"]


@pytest.mark.parametrize("distribution", [stats.lognorm(1), stats.t(3), stats.invgamma(4)])
@pytest.mark.parametrize("seed", range(3))
def test_nor_does_a_long_tail_excuse_one_chain_that_lingers(distribution, seed):
    x = distribution.rvs(size=(4, 1000), random_state=seed)
    x[0] += 50 * distribution.std() * 0.9 ** np.arange(1000)
    assert mc.diagnose(x[..., None]).blocking == ["burn-in"]


@pytest.mark.parametrize("distribution", [stats.lognorm(1), stats.t(3), stats.invgamma(4)])
@pytest.mark.parametrize("seed", range(5))
def test_nor_a_wild_start_of_a_few_draws(distribution, seed):
    x = margin(distribution)(stationary(np.random.default_rng(seed), 0.5, 4, 1000, 1))
    x[0, :, 0] += 500 * distribution.std() * np.exp(-np.arange(1000))
    assert mc.diagnose(x).blocking == ["burn-in"]


@pytest.mark.parametrize("length", [20, 30])
def test_one_visit_to_a_far_mode_is_no_heavy_tail(length):
    x = stationary(np.random.default_rng(0), 0.3, 4, 1000, 2)
    x[0, 375 : 375 + length, 0] += 15
    assert kinds(mc.diagnose(x)) == ["too-short"]


def test_a_mean_with_no_variance_is_judged_by_its_ranks():
    x = margin(stats.pareto(1))(stationary(np.random.default_rng(0), 0.5, 4, 2000, 1))
    x[1, 900:980, 0] = np.exp(12 * np.sin(np.linspace(0, np.pi, 80)))
    verdict = mc.diagnose(x)
    assert verdict.table["ess_mean"].iloc[0] < 350
    assert (kinds(verdict), verdict.ok) == (["heavy-tails"], True)


def test_a_rare_state_at_the_start_is_too_short_a_run():
    x = X.copy()
    x[..., 1] = 0
    x[2, :40, 1] = 1
    verdict = mc.diagnose(x)
    assert (kinds(verdict), verdict.burn) == (["too-short"], 0)


@pytest.mark.parametrize(("share", "draws"), [(0.02, 5000), (0.1, 5000), (0.02, 50_000)])
def test_an_indicator_that_starts_with_far_more_than_a_visit_is_burn_in(share, draws):
    x = 1.0 * (np.random.default_rng(0).random((4, draws, 1)) < share)
    x[:2, :200] = 1
    verdict = mc.diagnose(x, burn="auto")
    assert (verdict.ok, verdict.burn >= 200) == (True, True)


def test_an_indicator_that_every_chain_starts_wrong_is_burn_in():
    x = X.copy()
    x[..., 1] = np.arange(2000) < 40
    assert kinds(mc.diagnose(x)) == ["burn-in"]


def test_a_heavy_tail_of_weights_must_be_large_enough_to_matter():
    tail = np.random.default_rng(0).pareto(0.3, X.shape[:2])
    assert kinds(mc.diagnose(X, log_weights=np.log1p(tail / tail.max()))) == []
    assert "weights" in kinds(mc.diagnose(X, log_weights=np.log1p(tail)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("total", [1, -1e-3])
def test_a_sum_that_varies_in_its_last_bits_is_a_constant(dtype, total):
    shares = np.random.default_rng(0).dirichlet(np.ones(20), X.shape[:2])
    sums = (total * shares).astype(dtype).cumsum(2)[..., -1]
    x, monitor = np.dstack([X, sums]).astype(dtype), mc.Monitor()
    monitor.update(x)
    assert np.ptp(sums) > 0
    for verdict in (mc.diagnose(x), monitor.diagnose()):
        row = verdict.table.iloc[-1]
        assert (verdict.problems, row["sd"], np.isnan(row["ess_mean"])) == ((), 0, True)
        assert "Only the last few bits vary in x[3]" in str(verdict)
        assert row["mean"] == pytest.approx(total, rel=1e-6)


def test_a_small_spread_about_a_large_mean_is_no_constant():
    assert mc.diagnose(X * 1e-3 + 1e9).table["sd"].to_numpy() == pytest.approx(
        1e-3 * X.std((0, 1)), rel=1e-3
    )


@pytest.mark.parametrize(
    ("values", "small_scale"),
    [(np.exp(X[..., 1]), True), (X[..., 1], False), (-np.exp(X[..., 1]), False)],
)
def test_the_non_centred_form_is_advised_only_for_a_small_scale(values, small_scale):
    statistics = xr.Dataset({"diverging": (("chain", "draw"), X[..., 1] < -2.3)})
    posterior = labelled(np.dstack([X[..., 0], values]))
    verdict = mc.diagnose(
        xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
    )
    assert verdict.blocking == ["divergences"]
    assert verdict.headline == "The sampler diverged. These estimates may be biased."
    assert "higher target acceptance" in verdict.problems[0].advice
    assert ("non-centred" in str(verdict)) == small_scale
