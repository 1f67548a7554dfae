import dataclasses
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg, stats

import mcmcse_dask as mc
from mcmcse_dask.results.display import round_to_error
from tests.support import labelled

SAVED = Path(__file__).parents[1] / "saved" / "version-1"


@pytest.fixture
def data(chains):
    return labelled(chains @ [[1, 0.5, 0], [0, 2, 0], [0, 1, 3]]).assign_coords(
        k=["a", "<b>", "c\x1b[2J"]
    )


def test_intervals(data):
    fit = data.mcse.multi(size=30, lugsail=None)
    half = fit.conf_int(0.9).sel(bound="upper") - fit.est
    assert_allclose(half, stats.t.ppf(0.95, 399) * fit.se)
    z = ((fit.conf_int(simultaneous=True).sel(bound="upper") - fit.est) / fit.se).values
    corr = fit.cov.values / np.outer(fit.se, fit.se) / fit.nsim
    assert stats.multivariate_normal(cov=corr, seed=0).cdf(z, lower_limit=-z) == pytest.approx(
        0.95, abs=0.004
    )


def test_the_region_is_the_ellipse_of_sigma(data):
    fit = data.mcse.multi(size=30, lugsail=None)
    for hotelling, limit in (
        (False, stats.chi2.ppf(0.9, 2)),
        (True, 2 * 399 / 398 * stats.f.ppf(0.9, 2, 398)),
    ):
        gaps = (
            np.asarray(fit.conf_region(["x[a]", 1], 0.9, hotelling=hotelling)) - fit.est.values[:2]
        )
        assert_allclose(
            fit.nsim * (gaps @ np.linalg.inv(fit.cov.values[:2, :2]) * gaps).sum(1), limit
        )


def test_qq_and_eigenvalues(data):
    fit = data.mcse.multi()
    assert_allclose(fit.eigenvalues, np.linalg.eigvalsh(fit.cov)[::-1])
    standardised = np.sqrt(fit.nsim) * np.linalg.solve(linalg.sqrtm(fit.cov), fit.est - 0.01)
    assert_allclose(fit.qq(0.01)["sample"], np.sort(standardised))


def test_what_a_result_cannot_know_is_refused(data):
    with pytest.raises(mc.InputError, match="Use mcse_multi"):
        data.mcse.mean().conf_region()
    with pytest.raises(mc.InputError, match="sample_cov=True"):
        mc.multi_ess(data.mcse.multi(sample_cov=False))
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.mcse.mean().nsim = 0


def test_back_in_the_variables_shapes(data):
    data["x"][..., 1] = 1
    with pytest.warns(mc.DegenerateWarning):
        shaped = data.mcse.multi().to_dataset()["x"]
    assert_allclose(shaped.sel(statistic="est"), data["x"].mean(("chain", "draw")) * [1, np.nan, 1])
    assert data.isel(k=[0]).mcse.quantile([0.1, 0.9]).to_dataset()["x"].dims == (
        "statistic",
        "quantile",
        "k",
    )


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
@pytest.mark.parametrize(
    "ask",
    [
        mc.mcse,
        mc.mcse_multi,
        lambda x: mc.mcse_q(x, [0.1, 0.5]),
        lambda x: mc.mcse_multi(x, sample_cov=False),
    ],
)
def test_save_and_load(data, tmp_path, name, ask):
    fit = ask(data)
    for _ in range(2):
        fit.save(tmp_path / name)
    loaded = mc.load_result(tmp_path / name)
    assert repr(loaded) == repr(fit)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    xr.testing.assert_identical(loaded.to_dataset(), fit.to_dataset())
    xr.testing.assert_equal(loaded.conf_int(simultaneous=True), fit.conf_int(simultaneous=True))
    assert_allclose(
        xr.open_dataset(tmp_path / name, **({"consolidated": False} if "zarr" in name else {}))[
            "se"
        ],
        fit.se,
    )


def test_a_result_of_format_1_still_loads():
    fit = mc.load_result(SAVED / "result-1.nc")
    assert (fit.nsim, fit.cov.shape, fit.rank) == (400, (2, 2), 2)
    assert fit.conf_region().contains(fit.est)


def test_foreign_and_future_files_are_refused(data, tmp_path):
    data.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    xr.load_dataset(SAVED / "result-1.nc").assign_attrs(format_version=2).to_netcdf(
        tmp_path / "new.nc", engine="h5netcdf"
    )
    (tmp_path / "junk").write_bytes(b"\x80\x04.")
    for name, message in {
        "draws.nc": "is not a",
        "new.nc": "Upgrade",
        "junk": "not a readable",
    }.items():
        with pytest.raises(mc.InputError, match=message):
            mc.load_result(tmp_path / name)


def test_names_stay_text(data):
    fit = data.mcse.multi()
    assert "\x1b" not in repr(fit)
    assert "x[&lt;b&gt;]" in fit._repr_html_()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.012, "1.235"),
        (-1e-5, 0.3, "0.00"),
        (98765.4, 250, "98770"),
        (1.23456e-20, 4e-23, "1.2346e-20"),
        (0.1, np.nan, "0.1"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert round_to_error(value, error) == text


def test_a_result_speaks_as_summary_does(chains, tmp_path):
    whole = mc.summary(chains, quantiles=[0.025, 0.5], mcse_sd=True)
    for fit, name in (
        (mc.mcse(chains), "mean"),
        (mc.mcse_multi(chains), "mean"),
        (mc.mcse_sd(chains), "sd"),
        (mc.mcse_q(chains, 0.5), "q50"),
        (mc.mcse_q(chains, [0.025, 0.5]), "q50"),
    ):
        fit.save(tmp_path / "fit.nc")
        for each in (fit, mc.load_result(tmp_path / "fit.nc")):
            assert_allclose(each.table[[name, f"mcse_{name}"]], whole[[name, f"mcse_{name}"]])
            assert f"ess_{name}" in repr(each)
            assert list(each.to_dataframe()) == ["est", "se", "sd", "ess"]
    assert "mcse_estimate" in repr(mc.mcse_multi(chains).transform(sum))
