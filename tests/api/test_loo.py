"""`loo` against R, ArviZ and exact leave-one-out; and what it says of what it finds."""

import pickle
import warnings

import arviz as az
import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from benchmarks.loo import Regression, awkward
from benchmarks.runs import rejecting, stationary
from mcmcse_dask.plots.loo import pareto_k
from mcmcse_dask.run.layout import Layout
from tests.reference import LOO
from tests.support import slow

AWKWARD = awkward()
MODEL = Regression(40)
BETA = MODEL.draws(np.random.default_rng(0))
VALUES = MODEL.log_likelihood(BETA)
OUTLIER = -((2 * stationary(np.random.default_rng(1), 0.3, 4, 1000)) ** 2)


def tree(values=VALUES, beta=BETA, **groups):
    observed = {"y": (("chain", "draw", "who"), values)}
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"beta": (("chain", "draw", "k"), beta)}),
            "log_likelihood": xr.Dataset(observed, {"who": [f"n{i}" for i in range(40)]}),
            **groups,
        }
    )


def changed(**columns):
    values = VALUES.copy()
    for name, column in columns.items():
        values[..., int(name[1:])] = column
    return values


def unchecked(values, **options):
    return mc.loo(values, dims=("chain", "draw"), check=False, **options)


@pytest.mark.parametrize("compile_after", [0, 10**15])
@pytest.mark.parametrize("name", AWKWARD)
def test_it_is_rs_loo(name, compile_after):
    with dask.config.set({"mcmcse.compile-after": compile_after}):
        fit = unchecked(AWKWARD[name], r_eff=LOO[name]["r_eff"])
    for column in ("elpd", "p", "mcse", "pareto_k"):
        assert_allclose(fit.pointwise[column], LOO[name][column], rtol=0, atol=1e-8)
    totals = [np.sum(LOO[name][total]) for total in ("elpd", "p", "se")]
    assert_allclose([fit.elpd, fit.p, fit.se], totals, rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_it_is_arvizs_at_an_r_eff_of_one():
    idata = az.from_dict({"beta": BETA}, log_likelihood={"y": AWKWARD["autocorrelated"]})
    theirs = az.loo(idata, reff=1, pointwise=True)
    ours = mc.loo(idata, r_eff=1, check=False).pointwise
    assert_allclose(ours["elpd"], theirs.loo_i, rtol=0, atol=1e-8)
    assert_allclose(ours["pareto_k"], theirs.pareto_k, rtol=0, atol=1e-8)


@pytest.mark.parametrize("shape", [(4, 1000), (1, 40_001), (32, 300)])
def test_r_eff_is_the_default_ess_of_the_likelihood(shape):
    values = MODEL.log_likelihood(MODEL.draws(np.random.default_rng(0), 0.8, shape), slice(5))
    expected = mc.ess(np.exp(values), check=False) / np.prod(shape)
    assert_allclose(unchecked(values - 1e4).pointwise["r_eff"], expected, rtol=1e-7)


@pytest.mark.parametrize(("phi", "shape"), [(0.6, (4, 500)), slow(0.9, (1, 40_000))])
def test_the_error_of_the_total_is_its_spread_about_exact_leave_one_out(phi, shape):
    draws = (MODEL.draws(np.random.default_rng(seed), phi, shape) for seed in range(200))
    fits = [unchecked(MODEL.log_likelihood(each)) for each in draws]
    misses = np.array([fit.elpd for fit in fits]) - MODEL.exact.sum()
    errors = np.array([fit.mcse for fit in fits])
    assert 0.85 < np.sqrt(np.mean(errors**2) / np.mean(misses**2)) < 1.15
    assert np.mean(np.abs(misses) < 1.96 * errors) > 0.9


def test_copies_of_an_observation_add_their_errors_and_not_their_variances():
    one = unchecked(VALUES[..., :1]).mcse
    assert unchecked(VALUES[..., [0] * 9]).mcse == pytest.approx(9 * one)


def test_an_observation_does_not_depend_on_its_neighbours_even_with_ties():
    rng = np.random.default_rng(0)
    values = rejecting(rng, np.dstack([VALUES[..., :6], stationary(rng, 0.99, 4, 1000)]), 0.3)
    whole = unchecked(values)
    with dask.config.set({"mcmcse.block-size": 4096, "mcmcse.task-memory": 40_000}):
        apart = unchecked(values)
    xr.testing.assert_allclose(apart.pointwise, whole.pointwise, rtol=1e-10)
    assert apart.mcse == pytest.approx(whole.mcse, rel=1e-10)


@pytest.mark.filterwarnings("error")
def test_a_sound_result_says_so_and_does_not_warn():
    fit = tree().mcse.loo()
    assert fit.ok
    assert fit.headline.endswith("from 40 observations.")
    assert "The run itself is sound." in str(fit)
    assert list(fit.pointwise["who"][:2]) == ["n0", "n1"]
    assert fit.pointwise.mcse.identical(fit.pointwise["mcse"])
    assert fit.table.loc["y[n3]", "elpd"] == fit.pointwise["elpd"].sel(who="n3")
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert "not checked" in str(mc.loo(tree(), check=False))


def test_a_high_k_is_named_with_what_to_do():
    with pytest.warns(mc.ConvergenceWarning, match=r"1 of 40 observations: y\[n7\] \(k = .*refit"):
        fit = mc.loo(tree(changed(n7=OUTLIER)))
    assert (fit.ok, fit.unreliable) == (False, ("y[n7]",))
    assert "cannot be trusted, since some Pareto k" in fit.headline


def test_with_few_draws_the_limit_is_lower():
    assert unchecked(VALUES[:1, :100]).k_limit == 0.5
    for draws in (1, 2, 9, 20):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = mc.loo(VALUES[:1, :draws], dims=("chain", "draw"))
        assert np.isfinite(fit.elpd)
        assert not fit.ok


def test_an_unsound_run_is_said_to_be():
    apart = BETA + np.arange(4)[:, None, None]
    with pytest.warns(mc.ConvergenceWarning, match="disagree"):
        assert "the run is not sound" in mc.loo(tree(beta=apart)).headline
    flags = xr.Dataset(
        {"diverging": (("chain", "draw"), BETA[..., 0] > np.sort(BETA[..., 0], None)[-4])}
    )
    with pytest.warns(mc.ConvergenceWarning, match="3 of 4,000 steps diverged"):
        assert not mc.loo(tree(sample_stats=flags)).ok
    fit = mc.loo(tree(sample_stats=flags), ignore="divergences")
    assert fit.ok
    assert "divergences, not blocking" in str(fit)
    with pytest.warns(mc.ConvergenceWarning, match="disagree"):
        assert not mc.loo(VALUES + np.arange(4)[:, None, None] / 9).ok


def test_chains_of_two_models_are_not_sound_even_if_their_parameters_agree():
    with pytest.warns(mc.ConvergenceWarning, match="the total log-likelihood"):
        assert not mc.loo(tree(VALUES * np.array([1, 1, 1.1, 1.1])[:, None, None])).ok


def test_parameters_that_are_all_constant_are_stuck():
    with pytest.warns(mc.ConvergenceWarning, match="Stuck"):
        assert not mc.loo(tree(beta=np.ones_like(BETA))).ok


@pytest.mark.parametrize("bad", [np.nan, -np.inf, np.inf])
def test_an_observation_that_is_not_finite_affects_only_itself(bad):
    values = changed(n2=np.where(np.arange(1000) == 500, bad, VALUES[..., 2]))
    with pytest.warns(mc.DegenerateWarning, match=r"NaN or infinite at some draws for y\[n2\]"):
        fit = mc.loo(tree(values))
    others = unchecked(np.delete(VALUES, 2, axis=2))
    assert fit.pointwise.sel(who="n2").to_array().isnull().all()
    assert_allclose(fit.table.drop("y[n2]"), others.table)
    assert_allclose([fit.elpd, fit.se, fit.mcse], [others.elpd, others.se, others.mcse])
    assert "It leaves out 1 " in fit.headline
    assert not fit.ok


@pytest.mark.parametrize("column", [-2.5, -1e-20 * OUTLIER**2], ids=["constant", "certain"])
def test_a_constant_observation_is_exact(column):
    with pytest.warns(mc.DegenerateWarning, match=r"constant for y\[n2\]"):
        fit = mc.loo(tree(changed(n2=column)))
    others = unchecked(np.delete(VALUES, 2, axis=2))
    assert_allclose(fit.table.loc["y[n2]"], [np.max(column), np.nan, 0, np.nan, 0])
    assert_allclose([fit.elpd, fit.mcse], [others.elpd + np.max(column), others.mcse])
    assert fit.ok
    assert "is in the total" in str(fit)


def test_ties_from_rounding_to_float32_do_not_condemn_a_result():
    values = (
        -0.9
        - np.geomspace(3e-8, 2e-6, 20) * stationary(np.random.default_rng(0), 0, 4, 1000, 20) ** 2
    )
    values = values.astype(np.float32)
    with pytest.warns(mc.DegenerateWarning, match="to rounding"):
        fit = unchecked(values)
    assert fit.ok
    assert_allclose(fit.pointwise["elpd"], values.mean((0, 1), float), rtol=0, atol=1e-8)


def test_constant_first_observations_do_not_make_a_run_unsound():
    with pytest.warns(mc.DegenerateWarning):
        fit = mc.loo(np.dstack([np.zeros((4, 1000, 300)), VALUES]))
    assert fit.ok
    assert "not checked" in str(fit)


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_nothing_finite_gives_no_total():
    fit = mc.loo(tree(np.full_like(VALUES, -np.inf)))
    assert np.isnan([fit.elpd, fit.se, fit.mcse, fit.p]).all()
    assert "There is no elpd" in str(fit)
    assert fit.plot().texts[0].get_text() == "no observation has a k"


def test_r_eff_is_matched_by_label():
    fit = mc.loo(tree())
    r_eff = fit.pointwise["r_eff"]
    for given in (r_eff, r_eff.to_series(), fit.table["r_eff"]):
        xr.testing.assert_allclose(mc.loo(tree(), r_eff=given[::-1]).pointwise, fit.pointwise)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"log_weights": np.zeros((4, 1000))}, "loo cannot take importance weights"),
        ({"r_eff": 0}, "r_eff must be"),
        ({"r_eff": [1, 1]}, "one for each observation: 40"),
        ({"r_eff": "fast"}, "r_eff must be"),
        ({"g": np.exp}, "g cannot apply"),
        ({"observations": 40}, "observations cannot apply"),
        ({"log_likelihood": "z"}, "Unknown variable 'z'"),
        ({"log_likelihood": VALUES}, "pass it as x"),
        ({"var_name": "y"}, "called log_likelihood"),
        ({"var_names": "y"}, "Pass it as log_likelihood"),
        ({"coords": {"where": [1]}}, "Unknown dimension"),
        ({"group": "prior"}, "no group 'prior'"),
        ({"log_likelihood": MODEL.log_likelihood}, "needs observations"),
        ({"log_likelihood": MODEL.log_likelihood, "observations": 41}, r"shape \(4, 1000, 41\)"),
        ({"log_likelihood": lambda draws, _: draws["b"], "observations": 3}, "Choose from: beta"),
    ],
)
def test_misuse(options, words):
    with pytest.raises(mc.InputError, match=words):
        mc.loo(tree(), **options)


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_a_saved_result_comes_back_whole(tmp_path, name):
    fit = mc.loo(tree(changed(n1=OUTLIER, n2=np.nan), BETA + np.arange(4)[:, None, None]))
    mc.loo(tree()).save(tmp_path / name)
    fit.save(tmp_path / name, record={"model": "line"})
    loaded = mc.load_result(tmp_path / name)
    assert loaded.to_dict() == fit.to_dict()
    assert str(loaded) == str(fit)
    xr.testing.assert_equal(loaded.pointwise, fit.pointwise)
    with pytest.raises(mc.InputError, match="not an earlier mcmcse-dask result"):
        mc.mcse(BETA).save(tmp_path / name)


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_labels_stay_text():
    run = tree(changed(n0=OUTLIER))
    fit = mc.loo(run["log_likelihood"]["y"].assign_coords(who=["<b>$\x1b$", *map(str, range(39))]))
    assert "\x1b" not in str(fit)
    assert "<b>$" not in fit._repr_html_()
    ax = fit.plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == [r"y[<b>\$\x1b\$]"]


def test_the_plot_of_many_keeps_every_place_that_has_a_point():
    shapes = np.random.default_rng(0).normal(0, 0.1, 1_000_000)
    shapes[[123_456, 900_000]] = 2, np.inf
    ax = pareto_k(shapes, 0.7, Layout.flat("y", len(shapes), "array"), None)
    usual, high, infinite, _ = ax.lines
    assert 10_000 < len(usual.get_xdata()) < 63_000
    assert_array_equal(high.get_xydata(), [[123_456, 2]])
    assert list(infinite.get_xdata()) == [900_000]
    assert {text.get_text() for text in ax.texts} == {"y[123456]", "y[900000]"}
