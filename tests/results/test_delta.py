import numpy as np
import pytest

import mcmcse_dask as mc
from benchmarks.derived import CASES


def test_a_ratio_has_the_error_of_its_gradient(chains):
    fit = mc.mcse_multi(chains + np.array([2, 4, 0]))
    a, b, _ = fit.est.values
    ratio, slope = fit.transform(lambda m: m[0] / m[1]), np.array([1 / b, -a / b**2, 0])
    assert ratio.est.item() == a / b
    assert ratio.se.item() == pytest.approx(np.sqrt(slope @ fit.cov.values @ slope / fit.nsim))
    assert ratio.sd.item() == pytest.approx(np.sqrt(slope @ fit.sample_cov.values @ slope))


@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_a_linear_map_is_exact_and_can_be_saved(chains, scale, tmp_path):
    fit, matrix = mc.mcse_multi(chains * scale), np.array([[1.0, -1, 0], [1, 2, 3]])
    fit.transform(lambda m: matrix @ m, ["gap", "sum"]).save(tmp_path / "f.nc")
    found = mc.load_result(tmp_path / "f.nc")
    np.testing.assert_allclose(found.cov, matrix @ fit.cov.values @ matrix.T, rtol=1e-6)
    assert found.conf_region().contains([0, 0])
    assert list(found.to_dataset()) == ["gap", "sum"]


def test_an_odds_ratio_is_calibrated():
    assert 0.85 < np.sqrt(np.mean(CASES["odds ratio"](np.random.default_rng(0), 150) ** 2)) < 1.15


@pytest.mark.parametrize("f", [lambda m: m[0] ** 2, lambda m: m[0] / m[1], lambda m: m[0] * m[1]])
def test_a_function_that_bends_is_warned_of(chains, f):
    with pytest.warns(mc.ConvergenceWarning, match="bends"):
        mc.mcse_multi(chains - chains.mean((0, 1)) + 0.005).transform(f)


@pytest.mark.parametrize("f", [lambda m: m[9], lambda m: "a", lambda m: np.log(m - 9), np.diag])
def test_misuse(chains, f):
    with pytest.raises(mc.InputError, match=r"^f "):
        mc.mcse_multi(chains).transform(f)
    with pytest.raises(mc.InputError, match="mcse_multi"):
        mc.mcse(chains).transform(f)
