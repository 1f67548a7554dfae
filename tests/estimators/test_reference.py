"""R's numbers, in memory and under ragged chunks."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.formulas.autoregression import highest_order, yule_walker
from mcmcse_dask.formulas.fits import FITS
from mcmcse_dask.formulas.lags import auto_products
from tests.reference import EXPECTED, INPUTS

ALL = ["correlated", "scalar", "antithetic", "long", "wide", "mixed"]
FULL = ALL[:4]


@pytest.fixture(params=["memory", "ragged"])
def load(request):
    def ragged(name):
        x, rng = INPUTS[name], np.random.default_rng(0)
        cuts = [np.unique([0, n, *rng.integers(0, n, 3 if n < 20 else 9)]) for n in x.shape]
        return da.from_array(x, tuple(tuple(np.diff(c).tolist()) for c in cuts))

    if request.param == "memory":
        yield INPUTS.__getitem__
    else:
        with dask.config.set({"mcmcse.block-size": "10 KiB"}):
            yield ragged


def assert_matrix(found, expected, tolerance=1e-9):
    expected = np.atleast_2d(expected)
    scale = np.sqrt(np.abs(np.outer(np.diag(expected), np.diag(expected))))
    assert np.abs((np.asarray(found) - expected) / scale).max() < tolerance


@pytest.mark.parametrize("name", ALL)
def test_batch_size(load, name):
    for method, size in EXPECTED[name]["batch_size"].items():
        assert mc.batch_size(load(name), method=method, rule="mcmcse") == size


@pytest.mark.parametrize("name", ALL)
def test_defaults_of_r(load, name):
    x, expected = load(name), EXPECTED[name]["default"]
    fit = mc.mcse_multi(x, size="mcmcse", repair="plain")
    assert (fit.size, fit.adjusted) == (expected["size"], expected["adjusted"])
    assert_matrix(fit.cov, expected["cov"])
    found = mc.multi_ess(x, size="mcmcse", repair="plain", correct=False)
    assert_allclose(found, expected["multi_ess"], rtol=1e-9)
    assert_allclose(mc.mcse(x, size="mcmcse").se, expected["se"], rtol=1e-9)
    assert_allclose(mc.ess(x, size="mcmcse"), expected["ess"], rtol=1e-9)


@pytest.mark.parametrize("name", FULL)
def test_every_estimator_at_a_given_size(load, name):
    for case in EXPECTED[name]["cov"]:
        choice = {"method": case["method"], "size": case["size"], "lugsail": (case["r"], case["c"])}
        fit = mc.mcse_multi(load(name), repair=None, **choice)
        assert_matrix(fit.cov, case["cov"], 1e-4 if case["method"] == "qs" else 1e-9)
        assert_allclose(mc.mcse(load(name), **choice).se, fit.se, rtol=1e-9)


@pytest.mark.parametrize("name", FULL)
def test_initial_sequence(load, name):
    expected = EXPECTED[name]["initseq"]
    assert_matrix(mc.mcse_multi(load(name), method="initseq").cov, expected["cov"])
    assert_matrix(
        mc.mcse_multi(load(name), method="initseq-adjusted").cov, expected["cov_adjusted"]
    )


@pytest.mark.parametrize("name", FULL)
def test_quantiles(load, name):
    for case in EXPECTED[name]["quantile"]:
        fit = mc.mcse_q(
            load(name), case["q"], method=case["method"], size=case["size"], lugsail=None
        )
        assert_allclose(fit.est, case["est"], rtol=1e-12)
        assert_allclose(fit.se, case["se"], rtol=0.02)


def centred(name):
    x = INPUTS[name]
    return (x - x.mean(0)).T[:, None].copy()


@pytest.mark.parametrize("name", FULL)
def test_autoregression_by_aic(load, name):
    n, expected = len(INPUTS[name]), EXPECTED[name]["ar_aic"]
    gamma = auto_products(centred(name), 0, highest_order(n))[0] / n
    fit = yule_walker(gamma, 2 / n)
    assert fit.order.tolist() == expected["order"]
    assert_allclose(fit.lag_sums(gamma, fit.variance(n))[0], expected["Gamma"], rtol=1e-9)
    assert_allclose(mc.mcse(load(name), method="ar").se ** 2 * n, expected["Sigma"], rtol=1e-9)
    alpha = np.sum(np.square(expected["Gamma"])) / np.sum(np.square(expected["Sigma"]))
    assert mc.batch_size(load(name), rule="liu") == int((alpha * n) ** (1 / 3))


@pytest.mark.parametrize("name", FULL)
def test_each_fit(name):
    series = centred(name)[:1]
    for fit, expected in EXPECTED[name]["ar2_first_column"].items():
        gamma = auto_products(series, 0, 2)[0]
        model = yule_walker(gamma, None) if fit == "yule-walker" else FITS[fit](series, 2, None)
        assert_allclose(model.coefficients[:, 0], expected, atol=1e-3)


@pytest.mark.parametrize("name", FULL)
def test_andrews(load, name):
    for method, expected in EXPECTED[name]["andrews_ar1"].items():
        found = mc.batch_size(load(name), method=method, rule="andrews", order=1)
        assert abs(found - expected) <= max(1, 0.03 * expected)


def test_min_ess_and_precision():
    for case in EXPECTED["min_ess"]:
        assert mc.min_ess(case["p"], case["alpha"], case["eps"]) == case["value"]
    case = EXPECTED["precision"]
    assert_allclose(mc.precision(case["p"], case["ess"], case["alpha"]), case["value"], rtol=1e-12)


def test_repairs():
    case = EXPECTED["repair"]
    assert_matrix(mc.adjust_matrix(case["input"], case["n"]), case["clip"])
    assert_matrix(mc.nearest_pd(case["input"]), case["nearest"], 1e-5)
    scale = np.sqrt(np.diag(case["input"]))
    corr = case["input"] / np.outer(scale, scale)
    assert_matrix(mc.nearest_pd(corr, corr=True), case["nearest_correlation"], 1e-5)


def test_replicated_batch_means(load):
    for case in EXPECTED["chains"]["replicated_bm"]:
        fit = mc.mcse_multi(
            load("chains"), size=case["size"], lugsail=(case["r"], case["c"]), repair=None
        )
        assert_matrix(fit.cov, case["cov"])


def test_diagnostics(load):
    x, expected = load("chains"), EXPECTED["chains"]
    for method, values in expected["rhat"].items():
        assert_allclose(mc.rhat(x, method=method), values, rtol=1e-8)
    psrf = np.column_stack([mc.rhat(x, method=method) for method in ("coda", "coda-upper")])
    assert_allclose(psrf, expected["coda_psrf"], rtol=1e-8)
    table = mc.summary(x, rank=True)
    for column in ("ess_bulk", "ess_tail"):
        assert_allclose(table[column], expected[column], rtol=1e-8)
    assert_allclose(mc.geweke(x), expected["geweke"], rtol=1e-8)
    found = mc.multi_rhat(x, size=expected["stable_mpsrf"]["size"], correct=False)
    assert_allclose(found, expected["stable_mpsrf"]["value"], rtol=1e-9)


def test_coda_by_chain(load):
    fits = [mc.mcse(chain, method="ar") for chain in load("chains")]
    assert_allclose(sum(fit.ess for fit in fits), EXPECTED["chains"]["coda_ess"], rtol=1e-8)
    se = np.sqrt(sum(fit.se**2 for fit in fits)) / len(fits)
    assert_allclose(se, EXPECTED["chains"]["coda_time_series_se"], rtol=1e-8)
