"""Quantiles and their errors are the same from one read, from two, and from their definition."""

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask.formulas.binned_density import bin_count, bins_for, kernel_sums
from mcmcse_dask.kernels.quantiles import Bounds, split_around
from tests.support import ar1, labelled, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
SHARES = [0.025, 0.5, 0.9]
# With this, no column fits in a block.
STREAMED = {"mcmcse.block-size": "100 kB"}


def of_every_kind(chains=3, draws=7001):
    """Smooth, skewed, rejected, counted, far from 0, with a gap, constant, and not finite."""
    x = ar1([0.6] * 8, chains, draws)
    x[..., 1] = np.exp(2 * x[..., 1])
    x[..., 2] = np.repeat(x[:, ::5, 2], 5, axis=1)[:, :draws]
    x[..., 3], x[..., 4] = x[..., 3].round(), x[..., 4] + 1e9
    x[..., 5] += 1000 * np.sign(x[..., 5])
    x[..., 6], x[0, 5, 7] = 1, np.nan
    return x


@pytest.mark.parametrize(("settings", "passes"), [({}, 1), (STREAMED, 2)])
def test_the_reads(tmp_path, reads, settings, passes):
    x = of_every_kind()[..., [0, 1, 2, 3, 6, 7]]
    path = store(labelled(x), tmp_path / "run.zarr", (1, 2000, 6))
    with dask.config.set(settings):
        mc.summary(path, quantiles=SHARES)
    assert set(reads.values()) == {passes}


@pytest.mark.parametrize("options", [{}, {"size": 50}, {"method": "obm"}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_read_and_two_agree(options, dtype):
    x = of_every_kind().astype(dtype)
    chains = [x[0], x[1, :-8], x[2, :-8]]
    held = mc.mcse_q(chains, SHARES, **options)
    with dask.config.set(STREAMED):
        streamed = mc.mcse_q(chains, SHARES, **options)
    expected = np.quantile(np.concatenate(chains), SHARES, axis=0, method="inverted_cdf")
    assert_array_equal(held.est, expected)
    assert_array_equal(streamed.est, expected)
    assert_allclose(streamed.se, held.se, rtol=1e-7)


def test_the_error_is_that_of_the_indicator_over_the_density():
    x = of_every_kind()[..., [0, 2, 5]]
    rows = x.reshape(-1, 3)
    fit = mc.mcse_q(x, 0.5, size=50)
    # The bandwidth's quartiles come from a sample; but for two modes the sd is the lesser spread.
    u = (rows[:, 2] - fit.est.values[2]) / (0.9 * rows[:, 2].std(ddof=1) * len(rows) ** -0.2)
    density = np.exp(-(u**2) / 2).mean() / np.sqrt(2 * np.pi) / (rows[:, 2].std(ddof=1) * 0.9)
    of_indicator = mc.mcse(1.0 * (x <= fit.est.values), size=50)
    assert_allclose(fit.ess, of_indicator.ess, rtol=1e-9)
    assert_allclose(fit.se[2], of_indicator.se[2] / (density * len(rows) ** 0.2), rtol=1e-4)


@pytest.mark.parametrize("at", [-2.0, 0.03, 1.3])
def test_the_bins_give_the_kernel_density(at):
    x, one = np.random.default_rng(0).normal(size=(1, 20_000, 1)), np.ones(1)
    bounds = Bounds(one * (at - 0.1), one * (at + 0.1), np.zeros(1, int), np.ones(1, int))
    bins = bins_for(bounds.low, bounds.high, one * (at + 0.07), one * 0.1)
    sums = split_around(x, bounds, bins, bin_count(bins), 100, 0).bin_sums
    mass, moment = kernel_sums(bins, sums, one * at)
    u = (x.ravel() - at) / 0.1
    heights = np.exp(-(u**2) / 2)
    assert_allclose(mass, heights.sum(), rtol=1e-4)
    assert_allclose(moment / mass, heights @ u / heights.sum(), atol=3e-4)
    assert np.isnan(kernel_sums(bins, sums, one * (at + 1))).all()


@pytest.mark.parametrize(("q", "tolerance"), [(0.0005, 0.01), (0.025, 2e-4)])
def test_the_bins_reach_from_a_heavy_tail_to_the_bulk(q, tolerance, monkeypatch):
    x = np.random.default_rng(0).standard_cauchy((1, 30_011, 100))
    by_bins = mc.mcse_q(x, q).se
    # Where the bins give NaN, the kernel is summed over every draw.
    monkeypatch.setattr(
        "mcmcse_dask.reductions.quantiles.kernel_sums", lambda _, __, at: (at * np.nan,) * 2
    )
    assert_allclose(by_bins, mc.mcse_q(x, q).se, rtol=tolerance)
