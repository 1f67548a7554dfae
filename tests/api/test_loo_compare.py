"""`loo_compare`: its figures, its sentences, and how it matches the observations of two models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.loo import Regression

pytestmark = pytest.mark.filterwarnings("error::mcmcse_dask.MCSEWarning")
MODEL = Regression(120)
NAMES = [f"n{i}" for i in range(120)]


def values(seed=0, shrunk=1.0):
    return MODEL.log_likelihood(shrunk * MODEL.draws(np.random.default_rng(seed), 0, (2, 500)))


def fit(x, labels=None, name="y", dim="who"):
    coords = {} if labels is None else {dim: labels}
    return mc.loo(xr.DataArray(x, coords, ("chain", "draw", dim), name), check=False)


def test_the_table_and_its_sentences():
    fits = {"poor": fit(values(1, 0.3)), "again": fit(values(2, 0.97)), "best": fit(values())}
    table = mc.loo_compare(fits)
    assert list(table) == ["elpd", "se", "elpd_diff", "se_diff", "mcse_diff"]
    assert list(table.index) == ["best", "again", "poor"]
    poor, best = fits["poor"], fits["best"]
    gaps = poor.table["elpd"] - best.table["elpd"]
    expected = [
        poor.elpd,
        poor.se,
        gaps.sum(),
        gaps.std() * 120**0.5,
        np.hypot(poor.mcse, best.mcse),
    ]
    assert_allclose(table.loc["poor"], expected)
    assert_allclose(table.loc["best"], [best.elpd, best.se, 0, 0, 0])
    close, clear = table.attrs["messages"]
    assert "best and again cannot be told apart" in close
    assert "within its noise" in str(table)
    assert clear.startswith("best predicts better than poor")
    assert type(table[["elpd"]]) is pd.DataFrame


def test_a_small_difference_is_not_called_better_however_small_its_error():
    table = mc.loo_compare({"<a>": fit(values()), "b": fit(values() - 0.01)})
    assert "predict much alike" in str(table)
    assert "<a>" not in table._repr_html_()


def test_observations_are_matched_by_label_or_by_counting():
    x, y = values(), values(1, 0.8)
    expected = mc.loo_compare({"a": fit(x), "b": fit(y)})
    for first, second in [
        (fit(x, NAMES), fit(y[..., ::-1], NAMES[::-1], "obs", "person")),
        (fit(x), fit(y, np.arange(1, 121), "log_lik", "i")),
    ]:
        assert_allclose(mc.loo_compare({"a": first, "b": second}), expected)
    with pytest.warns(mc.InputWarning, match="matched by position"):
        assert_allclose(mc.loo_compare({"a": fit(x, NAMES), "b": fit(y, dim="i")}), expected)


def test_two_windows_on_one_series_are_not_matched_in_silence():
    with pytest.warns(mc.InputWarning, match="matched by position"):
        mc.loo_compare({"a": fit(values()), "b": fit(values(), np.arange(1, 121))})


@pytest.mark.parametrize(
    "labels",
    [
        pd.to_timedelta(range(120), "D"),
        pd.period_range("2000", periods=120),
        pd.interval_range(0, 120),
    ],
)
def test_a_saved_result_matches_its_original(tmp_path, labels):
    original = fit(values(), labels)
    fit(values()[..., ::-1], labels[::-1]).save(tmp_path / "fit.nc")
    table = mc.loo_compare({"a": original, "b": mc.load_result(tmp_path / "fit.nc")})
    assert table["se_diff"].max() < 1e-9


def test_variables_and_dimensions_are_matched_by_name():
    def dataset(x):
        grid = (("chain", "draw", "i", "j"), x[..., :100].reshape(2, 500, 10, 10))
        return xr.Dataset({"u": grid, "v": (("chain", "draw", "k"), x[..., 100:])})

    x, y = values(), values(1, 0.8)
    first = mc.loo(dataset(x), log_likelihood=["u", "v"], check=False)
    second = mc.loo(dataset(y).transpose(..., "j", "i"), log_likelihood=["v", "u"], check=False)
    expected = mc.loo_compare({"a": fit(x), "b": fit(y)})
    assert_allclose(mc.loo_compare({"a": first, "b": second}), expected)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: fit(values()[..., 1:]), "120 and 119 observations"),
        (lambda: fit(values(), [*NAMES[1:], "new"]), "only the first has n0"),
        (lambda: values(), "results of loo by name"),
    ],
)
def test_other_observations_are_refused(other, words):
    with pytest.raises(mc.InputError, match=words):
        mc.loo_compare({"a": fit(values(), NAMES), "b": other()})


def test_what_one_model_cannot_score_is_left_out_of_all():
    x, y = values(), values(1, 0.8)
    y[0, 0, 0] = -np.inf
    with pytest.warns(mc.DegenerateWarning):
        lacking = fit(y)
    with pytest.warns(mc.DegenerateWarning, match=r"leaves out y\[0\], which b cannot score"):
        table = mc.loo_compare({"a": fit(x), "b": lacking})
    expected = mc.loo_compare({"a": fit(x[..., 1:]), "b": fit(y[..., 1:])})
    assert_allclose(table.iloc[:, :4], expected.iloc[:, :4])


def test_a_model_with_a_high_k_is_doubted():
    y = values(1, 0.1)
    y[..., 3] = -(np.random.default_rng(0).normal(size=(2, 500)) ** 2)
    with pytest.warns(mc.ConvergenceWarning, match=r"b cannot be trusted.*y\[3\]"):
        assert "a seems to predict better" in str(mc.loo_compare({"a": fit(values()), "b": fit(y)}))
