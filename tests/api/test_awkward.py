"""Draws that have tripped up other tools."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import mcmcse_dask as mc
from mcmcse_dask.estimators.table import WINDOWED
from tests.support import ar1

METHODS = [*WINDOWED, "initseq", "cc-ise"]
PER_PARAMETER = [
    *(partial(mc.ess, method=method) for method in [*METHODS, "ar"]),
    *(partial(mc.ess, size=rule) for rule in ("liu", "mcmcse")),
    *(partial(mc.rhat, method=method) for method in ("split", "coda-upper", "rank", "stable")),
    partial(mc.rhat, method="nested", superchains=2),
    mc.geweke,
    partial(mc.autocorr, max_lag=3),
    lambda x: mc.mcse_q(x, 0.3).ess,
    lambda x: mc.summary(x, rank=True)[["ess_bulk", "ess_tail"]].T,
]


def caught(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(warning.message) for warning in found]


@pytest.mark.parametrize("scale", [1e-250, 1e160, 1e307, [1e-200, 1, 1e200]])
def test_units_change_nothing(chains, scale):
    scaled = chains * scale
    for function in PER_PARAMETER:
        # Folding about the median ties two draws, up to rounding.
        assert_allclose(function(scaled), function(chains), rtol=1e-6)
    for method in METHODS:
        fit, plain = mc.mcse_multi(scaled, method=method), mc.mcse_multi(chains, method=method)
        assert fit.size == plain.size
        assert_allclose(fit.multi_ess, plain.multi_ess, rtol=1e-9)
        assert_allclose(fit.se / scale, plain.se, rtol=1e-9)
    assert fit.conf_region().contains(fit.est)
    for method in ("bm", "sub"):
        assert_allclose(
            mc.mcse_q(scaled, 0.3, method=method).se / scale,
            mc.mcse_q(chains, 0.3, method=method).se,
            rtol=1e-7,
        )


def test_an_offset_changes_nothing(chains):
    for function in [*PER_PARAMETER, mc.multi_ess]:
        assert_allclose(function(chains + 1e9), function(chains), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("bad", ["constant", np.nan, np.inf])
def test_a_degenerate_column_harms_no_other(chains, bad):
    x = np.insert(chains, 1, chains[..., 0] ** 2 if bad != "constant" else 0.1, axis=2)
    x[2, 77, 1] = 0.1 if bad == "constant" else bad
    for function in PER_PARAMETER:
        found, messages = caught(function, x)
        found = np.asarray(found)
        assert len(messages) == 1
        assert "x[1]" in messages[0]
        assert np.isnan(found[..., 1]).all()
        assert_allclose(found[..., [0, 2, 3]], function(chains), rtol=1e-9)
    for method in METHODS:
        (fit, messages), clean = (
            caught(mc.mcse_multi, x, method=method),
            mc.mcse_multi(chains, method=method),
        )
        assert (len(messages), fit.size, list(fit.est.parameter)) == (
            1,
            clean.size,
            ["x[0]", "x[2]", "x[3]"],
        )
        assert_allclose(fit.multi_ess, clean.multi_ess, rtol=1e-9)


def test_a_slow_column_changes_no_other(chains):
    x = np.concatenate([chains, ar1([0.97], 4, 3000, seed=5)], axis=2)
    for function in PER_PARAMETER:
        assert_allclose(np.asarray(caught(function, x)[0])[..., :3], function(chains), rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["simplex", "total"])
def test_dependent_columns_printed_to_six_digits(chains, kind, method):
    parts = (
        np.exp(chains) / np.exp(chains).sum(2, keepdims=True)
        if kind == "simplex"
        else np.add(chains, [100, 3, -7])
    )
    x = parts if kind == "simplex" else np.concatenate([parts, parts.sum(2, keepdims=True)], axis=2)
    x = np.char.mod("%.6g", x).astype(float)
    with pytest.warns(
        mc.DegenerateWarning, match=rf"dependent on other parameters: x\[{x.shape[2] - 1}\]\."
    ):
        fit = mc.mcse_multi(x, method=method, size=60 if "init" not in method else "auto")
    assert fit.rank == x.shape[2] - 1
    assert_allclose(
        fit.multi_ess,
        mc.multi_ess(x[..., :-1], method=method, size=60 if "init" not in method else "auto"),
    )


def test_strong_correlation_is_not_dependence(chains):
    assert mc.mcse_multi(chains @ [[1, 1, 0], [0, 1e-4, 0], [0, 0, 1]]).rank == 3


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float16, np.float32, ">f8"])
def test_any_real_type_is_as_float64(chains, dtype):
    x = {bool: chains > 0, np.int8: np.minimum(chains + 124, 127), np.float32: chains * 1e31}.get(
        dtype, chains
    ).astype(dtype)
    found, expected = (
        caught(mc.summary, v, quantiles=[0.4], rank=True)[0] for v in (x, x.astype(float))
    )
    pd.testing.assert_frame_equal(found, expected)
    assert found["ess_mean"].notna().all()


def test_text_and_dates_are_skipped_and_complex_refused(chains):
    dims, x = ("chain", "draw"), chains[..., 0]
    data = xr.Dataset({"a": (dims, x), "t": (dims, x.astype(str)), "d": (dims, x.astype("M8[s]"))})
    fit = mc.mcse(data)
    assert list(fit.est.parameter) == ["a"]
    assert "t, d" in fit.messages[0]
    with pytest.raises(mc.InputError, match="z is complex"):
        mc.mcse(data.assign(z=data["a"] * 1j))
    assert mc.mcse(data.assign(z=data["a"] * 1j), var_names="a").nsim == x.size


@pytest.mark.parametrize("method", [*METHODS, "ar"])
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_antithetic_chains(method):
    x = np.concatenate(
        [
            ar1([-0.5, -0.99], 1, 4000)[0],
            (-1.0) ** np.arange(4000)[:, None] + 1e-3 * ar1([0], 1, 4000, 1)[0],
        ],
        axis=1,
    )
    for fit in (
        mc.mcse(x, method=method),
        mc.mcse_multi(x, method="bm" if method == "ar" else method),
    ):
        assert (fit.se > 0).all()
        assert fit.ess[0] > 4000


def test_a_stuck_chain_is_named(chains):
    chains[2] = chains[2, 0]
    with pytest.warns(mc.ConvergenceWarning) as found:
        table = mc.summary(chains, rank=True)
    assert any("chain 2 never moves" in str(warning.message) for warning in found)
    assert np.isfinite(table.to_numpy()).all()


@pytest.mark.parametrize("method", ["bm", "obm", "tukey", "initseq"])
@pytest.mark.parametrize("width", [1, 3, 12])
@pytest.mark.filterwarnings("ignore::mcmcse_dask.FallbackWarning")
def test_chains_that_disagree_have_an_ess_near_their_number(method, width):
    x = ar1([0.5] * width, 4, 2000) + np.array([0, 0, 10, 10])[:, None, None]
    for function in (mc.ess, mc.multi_ess):
        with pytest.warns(mc.ConvergenceWarning, match="The chains disagree on x"):
            assert 1 < np.min(found := function(x, method=method)) <= np.max(found) < 10


def test_the_order_of_chains_is_immaterial():
    x = [
        chain[:n]
        for chain, n in zip(ar1([0.5, 0.9], 3, 20_000), (20_000, 9000, 14_001), strict=True)
    ]
    assert_allclose(mc.summary(x, quantiles=[0.1]), mc.summary(x[::-1], quantiles=[0.1]), rtol=1e-9)
    assert_allclose(mc.mcse_multi(x).cov, mc.mcse_multi(x[::-1]).cov, rtol=1e-9)


def test_unequal_lengths_lose_no_draw():
    padded = ar1([0.3, 0.5], 3, 1000)
    padded[1, 800:] = padded[2, 950:] = np.nan
    listed = [padded[0], padded[1, :800], padded[2, :950]]
    for x in (padded, listed, np.ma.masked_invalid(padded)):
        fit = mc.mcse(x)
        assert fit.nsim == 2750
        assert_allclose(fit.est, np.concatenate(listed).mean(0))
        assert_allclose(mc.geweke(x)[1], mc.geweke(listed[1])[0])
    assert mc.mcse(padded, burn=0.5).nsim == 1375


@pytest.mark.parametrize("n", range(1, 10))
def test_too_few_draws(n):
    x = ar1([0.0, 0.5], 1, 20)[0, :n]
    for function in [
        f
        for f in PER_PARAMETER
        if getattr(f, "keywords", {}).get("method") not in ("coda-upper", "nested")
        and n > 3 * ("max_lag" in getattr(f, "keywords", {}))
    ]:
        found, messages = caught(function, x)
        assert np.isnan(np.asarray(found)).all()
        assert len(messages) == 1
    with pytest.raises(mc.InputError, match="Too few draws"):
        mc.mcse_multi(x)


def test_no_draws():
    with pytest.raises(mc.InputError, match="no draws"):
        mc.mcse(np.empty((0, 3)))


def test_one_chain_has_a_split_rhat(chains):
    halves = chains[0].reshape(2, 1500, 3)
    assert_allclose(mc.rhat(chains[0]), mc.rhat(halves, method="classic"))


def test_thousands_of_short_chains():
    x = ar1([0.5], 2048, 8)
    lags = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    truth = np.sqrt((0.5**lags).mean() / 2048)
    assert_allclose(mc.mcse(x, dims=("chain", "draw")).se, truth, rtol=0.06)


@pytest.mark.parametrize("method", ["bm", "initseq"])
def test_no_cap_on_lags(method):
    fit = mc.mcse(ar1([0.9995], 1, 2_000_000), method=method)
    low, high = stats.chi2.interval(0.999, fit.dof.item()) / fit.dof.values
    assert fit.size > 4000
    assert low < 500 / fit.ess.item() < high


def test_very_wide_draws():
    x = np.random.default_rng(0).standard_normal((60, 80_000))
    table, _ = caught(mc.summary, x, dims=("draw", "parameter"))
    assert table.index[-1] == "x[79999]"
    assert_allclose(table["mean"], x.mean(0))
    with pytest.raises(mc.InputError, match=r"80,000 would need .*GiB.*use mcse or summary"):
        mc.mcse_multi(np.broadcast_to(x[0], (1000, 80_000)))


def test_shapes_that_look_transposed(chains):
    with pytest.raises(mc.InputError, match=r'dims=\("chain", "draw"\)'):
        mc.ess(chains[..., 0])
    _, messages = caught(mc.ess, chains.transpose(1, 0, 2))
    assert 'dims=("draw", "chain", ...)' in messages[0]
    assert_allclose(mc.ess(chains.transpose(1, 0, 2), dims=("draw", "chain", ...)), mc.ess(chains))
    assert_allclose(mc.ess(chains[..., 0], dims=("chain", "draw")), mc.ess(chains)[0])


@pytest.mark.parametrize("method", ["bm", "obm", "sub"])
def test_quantiles_that_have_no_reliable_error(chains, method):
    for x, q in ((chains[0, :500], 0.001), (chains > 0, 0.25), (chains > 0, 0.75)):
        with pytest.warns(mc.MCSEWarning, match="unreliable"):
            assert mc.mcse_q(x, q, method=method).se.isnull().all()


def test_g_is_the_same_as_transforming_first(chains):
    def g(x):
        return np.stack([x[..., 0] * x[..., 2], np.exp(x[..., 2] / 2)], axis=-1)

    fit, first = mc.mcse_multi(chains, g=g), mc.mcse_multi(g(chains))
    assert fit.size == first.size == mc.batch_size(chains, g=g)
    assert_allclose(fit.cov, first.cov)
    assert_allclose(fit.sample_cov, first.sample_cov)
    assert_allclose(
        mc.summary(chains, g=g, quantiles=[0.5], rank=True),
        mc.summary(g(chains), quantiles=[0.5], rank=True),
    )
    assert mc.ess(chains, g=lambda x: x.sum(-1)) == pytest.approx(
        mc.ess(chains.sum(2), dims=("chain", "draw"))
    )
    with pytest.raises(mc.InputError, match="g must map"):
        mc.ess(chains, g=np.sum)
