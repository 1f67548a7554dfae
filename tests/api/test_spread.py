import arviz as az
import dask
import numpy as np
import pytest

import mcmcse_dask as mc
from benchmarks.derived import CASES
from tests.support import ar1, labelled, store


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith(("sd", "angle"))])
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
@pytest.mark.slow
def test_errors_of_sds_and_angles_are_calibrated(name):
    assert 0.9 < np.sqrt(np.mean(CASES[name](np.random.default_rng(0), 600) ** 2)) < 1.1


def test_the_error_of_an_sd_is_that_of_the_mean_square(chains):
    fit, squares = mc.mcse_sd(chains), (chains - chains.mean((0, 1))) ** 2
    np.testing.assert_allclose(fit.est, chains.std((0, 1), ddof=1))
    np.testing.assert_allclose(fit.se, mc.mcse(squares).se / (2 * fit.est))
    np.testing.assert_allclose(mc.mcse_sd(1e200 * chains + 1e203).se / 1e200, fit.se, rtol=1e-6)


@pytest.mark.parametrize("prob", [0.5, 0.94, 0.999])
def test_hdi_is_that_of_arviz(prob, tmp_path):
    x = labelled(np.exp(ar1([0.2, 0.5, 0.1], 3, 2001) / 2).round(2))
    with dask.config.set({"mcmcse.block-size": "4 kB", "mcmcse.task-memory": "100 kB"}):
        found = mc.hdi(store(x, tmp_path / "x.zarr", (1, 300, 2)), prob)
    np.testing.assert_array_equal(found["x"], az.hdi(x, prob)["x"])
    np.testing.assert_array_equal(mc.hdi(x["x"].values, prob), found["x"])


def test_hdi_of_unequal_chains_pools_them(chains):
    pieces = [chains[0, :, 0], chains[1, :1500, 0]]
    np.testing.assert_array_equal(mc.hdi(pieces), az.hdi(np.concatenate(pieces), 0.95))


def test_a_parameter_that_is_not_finite_gets_nan_alone(chains):
    chains[1, 5, 0], chains[2, 9, 1] = np.nan, np.inf
    with pytest.warns(mc.DegenerateWarning):
        bounds, fit = mc.hdi(chains), mc.mcse_sd(chains)
    assert (
        np.isnan(bounds).all(1).tolist() == np.isnan(fit.se.values).tolist() == [True, True, False]
    )


def test_summary_and_the_accessor_have_both(chains):
    x = labelled(chains)
    table = mc.summary(x, mcse_sd=True, hdi=0.9)
    assert table.iloc[:, :5].equals(mc.summary(x))
    np.testing.assert_allclose(table["mcse_sd"], x.mcse.sd().se)
    np.testing.assert_array_equal(table[["hdi_5%", "hdi_95%"]], x.mcse.hdi(0.9)["x"])
