import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled, walkers

NAMES = [
    "trace",
    "density",
    "rank",
    "pair",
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


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("name", NAMES[:-2])
def test_a_vector_and_a_list_make_grids(name, chains):
    draws = labelled(chains, "theta").assign(mu=(("chain", "draw"), chains[::-1, :, 0]))
    plot, pairs = getattr(draws.mcse.plot, name), name in ("pair", "ellipse")
    for wanted, labels in (
        ("theta", ["theta[0]", "theta[1]", "theta[2]"]),
        (["mu", 2, "theta[0]"], ["mu", "theta[2]", "theta[0]"]),
    ):
        shown = [ax.get_xlabel() + ax.get_ylabel() for ax in plot(wanted)]
        order = [labels[i] for i in ([1, 0, 2] if pairs else [0, 1, 2])]
        assert all(
            label in text.replace("\n", " ") for label, text in zip(order, shown, strict=True)
        )
    with pytest.raises(mc.InputError, match="ax has 1 axes, but there are 3"):
        plot("theta", ax=Figure().subplots())


def test_a_grid_has_a_limit():
    with pytest.warns(mc.InputWarning, match="first 64 of the 70 parameters"):
        cells = labelled(ar1([0.2] * 70, 2, 100)).mcse.plot.ess("x")
    assert len(cells) == 64
    for cell in cells:  # The goal is far off, and does not flatten the curve.
        assert np.nanmax(cell.lines[0].get_ydata()) > cell.get_ylim()[1] / 3.5


AWKWARD = {
    "tiny": lambda x: x * 1e-200,
    "denormal": lambda x: x * 1e-310,
    "huge": lambda x: x * 1e307,
    "far": lambda x: x + 1e12,
    "inf": lambda x: np.where(x > 3, np.inf, x),
    "nan": lambda x: np.where(x > 2, np.nan, x),
    "all nan": lambda x: x * np.nan,
    "constant": lambda x: x * 0 + 5,
    "flags": lambda x: x > 2,
    "stuck": lambda x: x * [[0], [1]],
}


@pytest.mark.parametrize("kind", [*AWKWARD, "three draws"])
def test_what_summary_takes_a_plot_takes(kind):
    x = ar1([0.5, 0.5], 2, 3 if kind == "three draws" else 2000)
    x[..., 0] = AWKWARD.get(kind, lambda x: x)(x[..., 0])
    figure, plot = Figure(), labelled(x).mcse.plot
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for name, ax in zip(NAMES[:8], figure.subplots(8), strict=True):
            getattr(plot, name)(ax=ax)
            assert ax.has_data() or ax.texts
        figure.draw_without_rendering()


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_each_chain_has_its_own_density(chains, ax, scale):
    x = (chains + np.array([0, 0, 0, 8])[:, None, None]) * scale
    curves = [line.get_xydata().T for line in labelled(x).mcse.plot.density(ax=ax).lines[1:]]
    assert_allclose([np.trapezoid(y, x) for x, y in curves], 1, atol=0.02)
    assert_allclose([np.average(x / scale, weights=y) for x, y in curves], [0, 0, 0, 8], atol=0.1)


def test_ranks_are_flat_only_where_chains_agree(chains):
    x = np.stack([chains[..., 0] > 0, chains[..., 0] + [[0], [0], [0], [9]]], -1)
    tied, apart = (
        np.array([values - base for values, _, base in (p.get_data() for p in ax.patches)])
        for ax in labelled(x).mcse.plot.rank("x")
    )
    assert_allclose(tied, tied.mean(), rtol=0.3)
    assert not apart[3, :15].any()
    assert not apart[:3, 15:].any()


def test_among_many_chains_the_odd_one_gets_a_colour(ax):
    x = ar1([0.3], 40, 200)
    x[23] += 2
    texts = labelled(x).mcse.plot.trace(ax=ax).get_legend_handles_labels()[1]
    assert texts[-1] == " 36 others"
    assert any(text.endswith(" 23") for text in texts)


def test_weights_and_angles_end_at_their_estimates(chains):
    draws = labelled(chains % (2 * np.pi))
    for options in ({"log_weights": 0.5 * chains[..., 1]}, {"circular": ["x"]}):
        row, plot = mc.summary(draws, **options).iloc[1], draws.mcse.plot
        running = plot.running(1, **options)
        band = running.collections[0].get_paths()[0].vertices
        assert running.lines[0].get_ydata()[-1] == pytest.approx(row["mean"])
        assert np.ptp(band[band[:, 0] == 12_000, 1]) == pytest.approx(3.92 * row["mcse_mean"])
        assert plot.ess(1, **options).lines[0].get_ydata()[-1] == pytest.approx(row["ess_mean"])


def test_qq_needs_no_true_mean(ax):
    draws = labelled(ar1([0.5] * 20, 4, 3000) + 100)
    normal, found = draws.mcse.plot.qq(ax=ax).lines[0].get_xydata().T
    assert_allclose(np.polyfit(normal, found, 1), [1, 0], atol=0.1)
    with pytest.warns(mc.InputWarning, match="compared with 0"):
        assert mc.mcse_multi(draws).plot.qq().lines[0].get_ydata().min() > 1000


def test_a_density_shows_nearly_all_of_its_mass(chains):
    x = chains[..., :1]
    for draws, options, far in (
        (x + 40 * (chains[..., 1:2] > 1.5), {}, 40),
        (x, {"log_weights": 2.5 * x[..., 0]}, 3.3),
    ):
        assert labelled(draws).mcse.plot.density(**options).get_xlim()[1] > far


def test_short_chains_are_sampled_at_every_draw(ax):
    x = ar1([0.0], 10_000, 20) / 2 + np.arange(20)[:, None]
    (curve,) = labelled(x).mcse.plot.density(ax=ax).lines[1:]
    assert_allclose(np.interp(range(2, 18), *curve.get_xydata().T), 1 / 20, rtol=0.15)


def test_axes_keep_their_own_formatter(chains, ax):
    ax.yaxis.set_major_formatter(formatter := PercentFormatter(1))
    assert labelled(chains).mcse.plot.trace(ax=ax).yaxis.get_major_formatter() is formatter


def test_regions_of_a_tiny_vector(chains):
    cells = mc.mcse_multi(chains * 1e-300).plot.ellipse("x")
    assert len(cells) == 3
    assert np.ptp(cells[0].patches[0].get_xy()[:, 0]) > np.ptp(cells[0].get_xlim()) / 2


def test_a_sampler_is_plotted_as_it_is():
    sampler, start = walkers(12, 2)
    sampler.run_mcmc(start, 200)
    first, second = mc.plots.DrawsPlots(sampler).trace("x", burn=50)
    assert first.get_legend_handles_labels()[1] == second.get_legend_handles_labels()[1]
    with pytest.raises(mc.InputError, match="need no opening"):
        mc.open_draws(sampler)
    notes = [" ".join(mc.diagnose(sampler, burn=burn).messages) for burn in (0, 50)]
    assert ["burn-in is still" in text for text in notes] == [True, False]
