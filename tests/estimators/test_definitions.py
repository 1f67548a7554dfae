"""Whatever the chains' lengths, the chunks and the blocks, each estimator equals its definition."""

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask import examples
from mcmcse_dask.estimators.table import ESTIMATORS, MULTIVARIATE, WINDOWED
from tests import naive
from tests.support import ar1

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


@st.composite
def cases(draw, ties=False):
    """Chains; the same as one padded and irregularly chunked array; and the engine's settings."""
    lengths = draw(st.lists(st.sampled_from([40, 41, 64, 90]), min_size=1, max_size=4))
    x = (
        ar1([0.3, 0.6, 0.8][: draw(st.integers(1, 3))], len(lengths), 90, draw(st.integers(0, 99)))
        + 5
    )
    x = x.round(draw(st.integers(0, 2))) if ties else x
    x[np.arange(90) >= np.array(lengths)[:, None]] = np.nan
    cuts = [sorted({0, n, *draw(st.lists(st.integers(0, n), max_size=6))}) for n in x.shape]
    lazy = da.from_array(x, tuple(tuple(np.diff(c).tolist()) for c in cuts))
    settings = {
        "mcmcse.block-size": draw(st.sampled_from([64, 500, 10**7])),
        "mcmcse.task-memory": draw(st.sampled_from([600, 10**8])),
        "scheduler": "sync",
    }
    return [chain[:n] for chain, n in zip(x, lengths, strict=True)], lazy, settings


@pytest.mark.parametrize("method", WINDOWED)
@given(cases(), st.integers(1, 20), st.booleans())
def test_windows(method, case, size, lugsail):
    chains, lazy, settings = case
    expected, lugsail = naive.sigma(chains, method, size), lugsail and size >= 3
    if lugsail:
        expected = (expected - 0.3 * naive.sigma(chains, method, size // 3)) / 0.7
    choice = {"method": method, "size": size, "lugsail": (3, 0.3) if lugsail else None}
    with dask.config.set(settings):
        fit, own = mc.mcse_multi(lazy, repair=None, **choice), mc.mcse(chains, **choice)
    assert_allclose(fit.cov, expected, rtol=1e-9, atol=1e-10)
    assert_allclose(fit.sample_cov, naive.sigma(chains, method, 1), rtol=1e-9, atol=1e-12)
    plain = np.diag(naive.sigma(chains, method, size))
    variances = np.where(np.diag(expected) > 0, np.diag(expected), plain)
    assert_allclose((own.se**2 * own.nsim)[plain > 0], variances[plain > 0], rtol=1e-9)


@given(cases())
def test_initial_sequences(case):
    chains, lazy, settings = case
    with dask.config.set(settings):
        fit, own = mc.mcse_multi(lazy, method="initseq"), mc.mcse(lazy, method="initseq")
        blend = mc.mcse_multi(lazy, method="cc-ise", size=4)
    if (expected := naive.initseq(chains)) is not None:
        assert_allclose(fit.cov, expected, rtol=1e-8, atol=1e-10)
    sd = np.sqrt([naive.initseq([c[:, [j]] for c in chains]).item() for j in range(lazy.shape[2])])
    assert_allclose(own.se * np.sqrt(own.nsim), sd, rtol=1e-9)
    batched = naive.sigma(chains, "bm", 4)
    scale = sd / np.sqrt(np.diag(batched))
    assert_allclose(blend.cov, batched * np.outer(scale, scale), rtol=1e-9)


@given(cases(ties=True), st.sampled_from([0.01, 0.1, 0.5, 0.7, 0.975]), st.integers(2, 20))
def test_subsampling(case, q, size):
    chains, lazy, settings = case
    with dask.config.set(settings):
        fit = mc.mcse_q(lazy, q, method="sub", size=size)
    assert_array_equal(
        fit.est, np.quantile(np.concatenate(chains), q, axis=0, method="inverted_cdf")
    )
    known = fit.se.notnull().values
    assert_allclose(fit.se[known], naive.subsampling(chains, q, size)[known], rtol=1e-7, atol=1e-7)


@given(cases(), st.integers(0, 45))
def test_autocorrelation_and_moves(case, lag):
    chains, lazy, settings = case
    lag = min(lag, max(map(len, chains)) - 1)
    with dask.config.set(settings):
        rho, rates = mc.autocorr(lazy, max_lag=lag), mc.acceptance_rate(lazy.round())
    assert_allclose(
        rho[lag], np.diag(naive.gamma(chains, lag) / naive.gamma(chains, 0)), atol=1e-12
    )
    assert_allclose(rates, [np.diff(c.round(), axis=0).any(1).mean() for c in chains])


@pytest.mark.parametrize("digits", [0, 2, 15])
@pytest.mark.parametrize("memory", ["200 kB", "512 MiB"])
def test_quantiles_are_exact_order_statistics(digits, memory):
    x, shares = ar1([0.0, 0.999], 2, 150_001).round(digits), [1e-6, 0.025, 0.5, 0.99999]
    x[..., 0].sort()
    with dask.config.set({"mcmcse.task-memory": memory}):
        fit = mc.mcse_q(x, shares)
    assert_array_equal(fit.est, np.quantile(x, shares, axis=(0, 1), method="inverted_cdf"))


def test_a_bracket_that_misses_is_widened(monkeypatch):
    monkeypatch.setattr("mcmcse_dask.reductions.quantiles.MARGIN", 0.3)
    x, shares = ar1([0.5] * 12, 1, 30_000), [0.1, 0.5]
    assert_array_equal(
        mc.mcse_q(x, shares).est, np.quantile(x[0], shares, axis=0, method="inverted_cdf")
    )


@pytest.mark.parametrize("method", ["bm", "obm", "tukey"])
def test_the_automatic_size_gives_what_that_size_gives(method):
    x = ar1([0.0, 0.9, 0.99], 3, 50_001)
    fit, own = mc.mcse_multi(x, method=method), mc.mcse(x, method=method)
    assert fit.size == mc.batch_size(x, method=method)
    assert_allclose(fit.cov, mc.mcse_multi(x, method=method, size=fit.size).cov, rtol=1e-9)
    for j, size in enumerate(own.size.values):
        assert_allclose(
            own.se[j], mc.mcse(x[..., j : j + 1], method=method, size=size).se[0], rtol=1e-9
        )


@pytest.mark.parametrize("chunks", [(1, 777, 3), (3, 50_001, 1), (2, 4096, 2)])
def test_chunks_change_nothing(chunks):
    x = ar1([0.0, 0.9, 0.99], 3, 50_001)
    whole, fit = mc.summary(x, quantiles=[0.1], rank=True), mc.mcse_multi(x)
    with dask.config.set({"mcmcse.block-size": "100 kB"}):
        lazy = da.from_array(x, chunks)
        assert_allclose(mc.summary(lazy, quantiles=[0.1], rank=True), whole, rtol=1e-9)
        assert_allclose(mc.mcse_multi(lazy).cov, fit.cov, rtol=1e-9)


@pytest.mark.parametrize(
    "method",
    MULTIVARIATE,
)
def test_sigma_approaches_the_closed_form(method):
    tree = examples.var1(
        [0.8, 0.5, -0.3], mixing=[[1, 0.5, 0], [0, 1, 2], [1, 0, 1]], draws=250_000
    )
    fit, truth = mc.mcse_multi(tree, method=method), tree["truth"]["cov"].values
    # The noisiest of these has a relative sd of 3.5%.
    assert (
        np.abs((fit.cov.values - truth) / np.sqrt(np.outer(np.diag(truth), np.diag(truth)))).max()
        < 0.12
    )


@pytest.mark.parametrize("method", naive.WEIGHTS)
def test_a_windows_constant_follows_from_its_weight(method):
    window, weight, step = ESTIMATORS[method].window, naive.WEIGHTS[method], 1e-3
    q = window.exponent
    area = 2 * step * sum(weight(u) ** 2 for u in np.arange(step / 2, 10, step))
    bend = (1 - weight(step)) / step**q
    assert window.constant == pytest.approx((q * bend**2 / area) ** (1 / (2 * q + 1)), rel=0.005)
