"""A slice of the calibration benchmark.

The seeds are fixed. With fresh ones, a correct estimator (coverage 0.94 or more) would fall below
a bound of 0.90 in 600 runs with probability under 1e-4, so these checks raise a false alarm
less than 0.5% of the time.
"""

import numpy as np
import pytest
from scipy import stats

import mcmcse_dask as mc
from benchmarks.processes import Gaussian, ar, dense_var
from tests.support import ar1

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


@pytest.mark.parametrize(
    ("process", "chains", "draws"),
    [
        (ar(-0.5), 1, 1000),
        (ar(0.9), 4, 1000),
        (ar(0.9), 200, 20),
        (ar(0.8, stats.t(4)), 1, 5000),
        (Gaussian(((0.05, 0.99), (0.95, 0.0))), 1, 20_000),
    ],
)
def test_intervals_cover(process, chains, draws):
    x = process.sample(chains, draws, 600, seed=11)
    for q in (None, 0.025, 0.5):
        fit = mc.mcse_q(x, q, dims=("chain", "draw")) if q else mc.mcse(x, dims=("chain", "draw"))
        target, variance = process.truth(q, draws)
        assert ((fit.conf_int() - target).prod("bound") < 0).mean() > 0.90
        assert np.median(fit.se) == pytest.approx(np.sqrt(variance / fit.nsim), rel=0.1)


@pytest.mark.slow
def test_regions_cover():
    covered = []
    for seed in range(600):
        fit = mc.mcse_multi(dense_var(np.linspace(0.3, 0.8, 12), 1, 3000, seed)[0])
        covered.append(
            [fit.conf_region().contains(np.zeros(12)), fit.conf_region([0, 1]).contains([0, 0])]
        )
    assert (np.mean(covered, axis=0) > 0.90).all()


@pytest.mark.parametrize("method", ["bm", "bartlett", "tukey", "cc-ise"])
def test_the_multivariate_ess_of_a_wide_chain_is_unbiased(method):
    tree, truth = dense_var(np.linspace(0.5, 0.9, 200), 1, 40_000, seed=3)
    fit = mc.mcse_multi(tree, method=method)
    assert fit.multi_ess == pytest.approx(truth, rel=0.05)
    assert mc.multi_ess(fit, correct=False) > 1.1 * truth


def test_a_short_run_is_warned_of():
    x = ar1([0.99] * 100, 1, 4000)[0]
    assert (
        np.mean([any("too short" in m for m in mc.mcse(column).messages) for column in x.T]) > 0.95
    )


def test_chance_does_not_set_the_shared_size():
    assert mc.batch_size(ar1([0.5] * 400, 1, 60_000)) < 100


def test_geweke_is_standard_normal_and_sees_a_drift():
    x = ar1([0.9] * 150, 4, 10_000)
    assert mc.geweke(x).std() == pytest.approx(1, abs=0.13)
    assert (mc.geweke(x[..., :5] + np.linspace(0, 2, 10_000)[:, None]) < -3).all()
