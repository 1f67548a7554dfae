import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled

NAMES = [
    "trace",
    "density",
    "autocorr",
    "running",
    "ess",
    "batch_size",
    "ellipse",
    "qq",
    "correlation",
]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shape", [(1, 12), (30, 40), (2, 20_001)])
@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_every_plot_draws(name, shape, ax):
    x = ar1([0.2, 0.7], *shape)
    x[-1, -shape[1] // 9 :] = np.nan
    assert getattr(labelled(x).assign_coords(k=["$\\a{", "$"]).mcse.plot, name)(ax=ax) is ax
    assert ax.has_data()
    ax.figure.draw_without_rendering()


def test_the_trace_keeps_a_spike(ax):
    x = ar1([0.5, 0.5], 1, 1_000_003)
    x[0, 654_321, 1], x[0, -1, 1] = 99, -77
    points = np.concatenate(
        [
            p.vertices
            for c in labelled(x).mcse.plot.trace("x[1]", ax=ax).collections
            for p in c.get_paths()
        ]
    )
    assert len(points) < 2100
    assert_allclose([points[:, 1].min(), points[:, 1].max()], [-77, 99])


def test_the_curves_end_at_the_estimates(chains):
    plot, fit = labelled(chains).mcse.plot, mc.mcse(chains)
    assert plot.running(2, ax=Figure().subplots()).lines[0].get_ydata()[-1] == pytest.approx(
        fit.est[2]
    )
    curve, goal = plot.ess(2, eps=0.1, ax=Figure().subplots()).lines
    assert curve.get_ydata()[-1] == pytest.approx(fit.ess.values[2], rel=1e-3)
    assert goal.get_ydata()[0] == mc.min_ess(1, eps=0.1)
    plain, _, chosen = plot.batch_size(2, ax=Figure().subplots()).lines
    batched = mc.mcse(chains, method="bm")
    assert_allclose(chosen.get_xydata(), [[batched.size.values[2], batched.se.values[2]]])
    assert_allclose(chosen.axes.collections[0].get_segments()[0][:, 1], fit.se.values[2])
    size, se = plain.get_xydata()[10]
    assert se == pytest.approx(mc.mcse(chains, size=size, lugsail=None).se.values[2])


def test_plots_of_a_result_and_of_g(chains, ax):
    fit = mc.mcse_multi(chains)
    assert_allclose(
        fit.plot.ellipse(ax=ax).patches[0].get_xy()[:200], fit.conf_region([0, 1]), atol=1e-12
    )
    mean = labelled(chains).mcse.plot.density(1, g=np.exp).lines[0].get_xdata()[0]
    assert mean == pytest.approx(np.exp(chains[..., 1]).mean())


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
@pytest.mark.parametrize("shape", [(2, 40_001), (30, 90)])
def test_the_running_ess_is_that_of_each_prefix(shape, ax):
    x = ar1([0.9], *shape)
    x[1, shape[1] // 2 :] = np.nan
    points = labelled(x).mcse.plot.ess(ax=ax).lines[0].get_xydata()
    by_total = {
        np.isfinite(x[:, :n]).sum(): n
        for n in np.linspace(max(shape[1] // 60, 1), shape[1], 60).astype(int)
    }
    for total, ess in points[::7]:
        assert ess == pytest.approx(mc.ess(x[:, : by_total[total]])[0], rel=1e-8)
