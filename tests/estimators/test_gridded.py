"""The quadratic spectral window on a coarse grid, and the filters' triangular product."""

import tracemalloc

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve

import mcmcse_dask as mc
from mcmcse_dask.estimators.parts import plain
from mcmcse_dask.estimators.table import ESTIMATORS
from tests import naive
from tests.support import ar1

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


def by_convolution(chains, method, size):
    """Σ, with the window cut at 100 batch sizes."""
    weights = [naive.WEIGHTS[method](lag / size) for lag in range(1, 100 * size)]
    taps = np.array([*weights[::-1], 1, *weights])[:, None]
    chains, total = naive.centred(chains)
    return sum(chain.T @ fftconvolve(chain, taps, "same", axes=0) for chain in chains) / total


# Where the chains outlast the window, the grid blurs its cut, at which the weight is 2e-5.
@pytest.mark.parametrize(
    ("size", "draws", "error"), [(5, 9000, 1e-9), (13, 30_000, 1e-5), (150, 9000, 1e-9)]
)
def test_qs_equals_its_definition_whatever_the_blocks(size, draws, error):
    x = ar1([0.2, 0.9], 2, draws)
    chains, choice = [x[0], x[1, :-777]], {"method": "qs", "size": size, "lugsail": None}
    whole = mc.mcse_multi(chains, **choice).cov
    assert_allclose(
        whole, by_convolution(chains, "qs", size), atol=error * whole.values.max(), rtol=0
    )
    for block in ("3 kB", "100 kB"):
        with dask.config.set({"mcmcse.block-size": block}):
            assert_allclose(mc.mcse_multi(chains, **choice).cov, whole, rtol=1e-9)


def test_each_parameter_has_a_grid_of_its_own():
    x = ar1([0.0, 0.7, 0.98, 0.98], 2, 20_000)
    fit = mc.mcse(x, method="qs")
    assert fit.size.max() > 10 * fit.size.min()
    for j, size in enumerate(fit.size.values):
        assert_allclose(fit.se[j], mc.mcse(x[..., [j]], method="qs", size=size).se[0], rtol=1e-9)


def test_the_memory_of_qs_does_not_grow_with_its_reach():
    x, peaks = ar1([0.5] * 4, 1, 600_000), []
    mc.mcse_multi(x[:, :500], method="qs")
    for size in (64, 1024):
        with dask.config.set({"mcmcse.block-size": "1 MB", "scheduler": "sync"}):
            tracemalloc.start()
            mc.mcse_multi(x, method="qs", size=size, lugsail=None)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize("method", ["tukey", "parzen", "qs"])
def test_a_wide_matrix_is_made_from_one_triangle(method):
    x = ar1([0.5] * 201, 2, 500)
    with dask.config.set({"mcmcse.block-size": "200 kB"}):
        fit = mc.mcse_multi(x, method=method, size=9, lugsail=None, repair=None)
    assert_allclose(fit.cov, by_convolution(list(x), method, 9), atol=1e-9)


@pytest.mark.parametrize(("method", "size"), [("qs", 900), ("bartlett", 20_000)])
def test_a_long_window_has_the_bias_of_a_shorter_one(method, size, monkeypatch):
    arguments = ESTIMATORS[method].window, np.array([10**6] * 4), size, 20
    shrunk = plain.window_bias(*arguments)
    monkeypatch.setattr(plain, "_MOST_LAGS", 10**9)
    assert shrunk == pytest.approx(plain.window_bias(*arguments), rel=1e-4)
