"""What falls back with a warning, what is refused, and what the choices do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests import naive
from tests.reference import INPUTS
from tests.support import ar1


@pytest.mark.parametrize(
    ("given", "used"),
    [
        *(
            ({"size": size}, {"size": 54})
            for size in (0, -3, 2.5, 10**6, 10**30, "big", np.nan, [3])
        ),
        ({"size": 30, "lugsail": (0.5, 0.5)}, {"size": 30, "lugsail": (3, 0.5)}),
        ({"size": 2, "lugsail": "over"}, {"size": 3, "lugsail": "over"}),
        ({"method": "nope", "strict": False}, {"method": "bm"}),
    ],
)
@pytest.mark.parametrize("function", [mc.mcse, mc.mcse_multi])
def test_fallbacks(chains, function, given, used):
    with pytest.warns(mc.FallbackWarning) as found:
        fit = function(chains, **given)
    assert str(found[0].message) in fit.messages
    assert found[0].filename == __file__
    assert_allclose(fit.se, function(chains, **used).se)


def test_an_impossible_q_falls_back_only_if_asked(chains):
    with pytest.warns(mc.FallbackWarning, match="using 0.5"):
        assert_allclose(mc.mcse_q(chains, 1.5, strict=False).est, mc.mcse_q(chains, 0.5).est)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (mc.mcse, {"method": "bartlet"}, "Did you mean 'bartlett'"),
        (mc.mcse_multi, {"method": "ar"}, "Unknown method 'ar'"),
        (mc.mcse, {"lugsail": (3, 1)}, "c must be"),
        (mc.mcse, {"lugsail": 3}, "lugsail must be"),
        (mc.mcse_multi, {"repair": "fix"}, "Unknown repair"),
        (mc.mcse, {"burnin": 5}, "Did you mean 'burn'"),
        (mc.mcse, {"burn": -1}, "burn must be"),
        (mc.mcse, {"burn": 3000}, "leaves none"),
        (mc.mcse, {"var_names": 0}, "var_names must be a list"),
        (mc.mcse, {"coords": "a"}, "coords must be a dict"),
        (mc.mcse, {"dims": 5}, "dims must be a tuple"),
        (mc.mcse, {"thin": 0}, "thin must be"),
        (mc.mcse, {"dims": ("chain", "x")}, "dims="),
        (mc.mcse_q, {"q": 0}, "q must lie"),
        (mc.mcse_q, {"q": []}, "q is empty"),
        (mc.batch_size, {"rule": "liu", "weights": [1, 2]}, "weights must be 3"),
        (mc.batch_size, {"rule": "mcmcse", "order": 2}, "takes no order"),
        (mc.rhat, {"method": "nested"}, "go together"),
        (mc.rhat, {"method": "nested", "superchains": 3}, "equal groups"),
        (mc.geweke, {"first": 0.6}, "overlap"),
        (mc.autocorr, {"max_lag": 3000}, "from 0 to 2999"),
        (mc.summary, {"diagnostics": ["gewke"]}, "Did you mean 'geweke'"),
    ],
)
def test_refusals(chains, function, options, message):
    with pytest.raises(mc.InputError, match=message):
        function(chains, **options)


@pytest.mark.parametrize(
    ("method", "name", "r", "c"),
    [
        ("bm", "over", 3, 0.5),
        ("tukey", "over", 3, 0.2),
        ("parzen", "zero", 2, 0.25),
        ("bm", "adaptive", 2, (np.log(100) + 1) / (2 * np.log(100) + 1)),
    ],
)
def test_named_lugsails(chains, method, name, r, c):
    fit = mc.mcse_multi(chains, method=method, size=30, lugsail=name)
    assert fit.lugsail == pytest.approx((r, c))
    assert mc.mcse(chains, size=5).lugsail is None


def test_roots_are_exact_for_perfect_powers():
    sizes = [mc.batch_size(np.arange(float(n)), rule="cuberoot") for n in (999, 1000, 4913)]
    assert sizes == [9, 10, 17]


@pytest.mark.parametrize("fit", ["yule-walker", "burg", "ols", "mle"])
@pytest.mark.parametrize("order", [None, 1])
def test_every_fit_finds_the_optimal_size(fit, order):
    best = ((2 * 0.8 / (1 - 0.8**2)) ** 2 * 60_000) ** (1 / 3)
    assert mc.batch_size(
        ar1([0.8, 0.8], 1, 60_000) * 1e-20, rule="liu", fit=fit, order=order
    ) == pytest.approx(best, rel=0.06)


def test_weights_pick_out_a_parameter(chains):
    for rule in ("andrews", "auto"):
        assert mc.batch_size(chains, rule=rule, weights=[0, 0, 1]) == mc.batch_size(
            chains[..., 2:], rule=rule
        )


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_more_parameters_than_draws():
    x = ar1([0.7] * 2000, 1, 300)
    assert all(6 <= mc.batch_size(x, rule=rule) <= 30 for rule in ("auto", "liu", "andrews"))
    with pytest.raises(mc.InputError, match="with only 300 draws"):
        mc.mcse_multi(x[..., :400])


def test_the_cap_on_the_shared_size_is_warned_of():
    with pytest.warns(mc.MCSEWarning) as found:
        fit = mc.mcse_multi(ar1([0.9] * 60, 1, 2000))
    assert 2000 // fit.size > 60
    assert any("more batches than the 60" in str(warning.message) for warning in found)


def test_repairs():
    x = INPUTS["wide"]
    raw, plain = mc.mcse_multi(x, size=76, repair=None).cov.values, naive.sigma([x], "bm", 76)
    assert np.diag(raw).min() < 0
    np.fill_diagonal(raw, np.where(np.diag(raw) > 0, np.diag(raw), np.diag(plain)))
    scale, units = (
        np.sqrt(np.diag(raw) / np.diag(plain)),
        np.sqrt(np.outer(np.diag(raw), np.diag(raw))),
    )
    expected = {
        "plain": plain,
        "rescale": plain * np.outer(scale, scale),
        "clip": mc.adjust_matrix(raw, len(x)),
        "nearest": mc.nearest_pd(raw / units, corr=True) * units,
    }
    for repair, matrix in expected.items():
        fit = mc.mcse_multi(x, size=76, repair=repair)
        assert fit.adjusted
        assert np.linalg.eigvalsh(fit.cov).min() > 0
        assert_allclose(fit.cov, matrix, atol=1e-7)


def test_too_few_batches_are_reported(chains):
    with pytest.warns(mc.DegenerateWarning, match="too few batches"):
        assert np.isnan(mc.multi_ess(chains[0], size=1200))


def test_nested_rhat_by_its_definition(chains):
    for x in (chains.reshape(12, 1000, 3), chains[0, :12, None]):
        groups = x.reshape(3, 4, *x.shape[1:])
        within = groups.var(2, ddof=1).mean(1) if x.shape[1] > 1 else 0
        expected = np.sqrt(
            1
            + groups.mean((1, 2)).var(0, ddof=1) / (groups.mean(2).var(1, ddof=1) + within).mean(0)
        )
        assert_allclose(mc.rhat(x, method="nested", superchains=3), expected)
        assert_allclose(mc.rhat(x, method="nested", superchains=list("aaaabbbbcccc")), expected)


def test_the_summary_agrees_with_each_function(chains):
    table = mc.summary(
        chains,
        quantiles=[0.025],
        diagnostics=["se_naive", "tau", "ess_between", "geweke", "rhat_stable"],
    )
    between = 3000 * chains.mean(1).var(0, ddof=1)
    pooled = (2999 * chains.var(1, ddof=1).mean(0) + between) / 3000
    expected = {
        "sd": chains.std((0, 1), ddof=1),
        "mcse_mean": mc.mcse(chains).se,
        "mcse_q2.5": mc.mcse_q(chains, 0.025).se,
        "se_naive": table["sd"] / np.sqrt(12_000),
        "tau": mc.autocorr_time(chains),
        "ess_between": 12_000 * np.minimum(1, pooled / between),
        "rhat_stable": np.sqrt(2999 / 3000 + table["tau"] / 3000),
    }
    for name, values in expected.items():
        assert_allclose(table[name], values)
    assert_allclose(table["geweke"].abs(), np.abs(mc.geweke(chains)).max(0))
