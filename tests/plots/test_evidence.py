import pickle

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from benchmarks.runs import BROKEN_JOINTLY
from mcmcse_dask.checks.table import KINDS
from tests.support import ar1, labelled

X, T = ar1([0.3, 0.3, 0.998], 4, 2000), np.linspace(0, 1, 2000)


def with_second(values):
    return np.stack([X[..., 0], np.broadcast_to(values, X.shape[:2])], -1)


def with_statistics(**statistics):
    stats = xr.Dataset({name: (("chain", "draw"), x) for name, x in statistics.items()})
    return xr.DataTree.from_dict({"posterior": labelled(X[..., :2]), "sample_stats": stats})


RUNS = {
    "chains-disagree": with_second(X[..., 1] + [[0], [0], [0], [2]]),
    "burn-in": with_second(X[..., 1] + 12 * np.exp(-100 * T)),
    "drift": with_second(X[..., 1] + 3 * T),
    "too-short": with_second(X[..., 2]),
    "stuck": with_second(
        np.where((abs(T - 0.5) < 0.1) & (np.arange(4) == 2)[:, None], 0.3, X[..., 1])
    ),
    "heavy-tails": with_second(X[..., 1] / X[::-1, ::-1, 0]),
    "dependent-chains": X[[0, 0, 1], :, :2],
    "swapped-axes": X[..., 2:].swapaxes(0, 1),
    "interleaved": X[..., 2:].swapaxes(0, 1).reshape(-1, 1),
    "rounding": with_second(np.round(2459002 + 2 * X[..., 1], -1)),
    "divergences": with_statistics(diverging=X[..., 1] < -2.7),
    "energy": with_statistics(energy=X[..., 2]),
    "tree-depth": with_statistics(reached_max_treedepth=X[..., 1] > 1),
    "weights": labelled(X[..., :2]).assign_coords(log_weight=(("chain", "draw"), 6 * X[..., 1])),
}
LABELS = {"energy": "energy", "tree-depth": "depth", "weights": "weight"}
LABELS |= dict.fromkeys(["dependent-chains", "swapped-axes", "interleaved"], "x[0]")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_its_picture(kind):
    verdict = mc.diagnose(RUNS[kind])
    figure = verdict.plot()
    figure.draw_without_rendering()
    row = figure.subfigs[[problem.kind for problem in verdict.problems].index(kind)]
    assert row.get_suptitle().startswith(KINDS[kind].headline)
    assert all(ax.has_data() for ax in row.axes)
    assert LABELS.get(kind, "x[1]") in row.axes[0].get_ylabel()


def test_the_picture_is_of_the_parameter_that_the_message_describes():
    verdict = mc.diagnose(X[..., :2] + np.array([0, 0, 0, 1])[:, None, None] * [1, 5])
    assert "The mean of x[1]" in verdict.problems[0].message
    assert verdict.plot().axes[0].get_ylabel() == "x[1]"


def test_divergences_are_marked_where_they_are():
    pair, trace = mc.diagnose(RUNS["divergences"], burn=100).plot().axes
    diverged = (X[..., 1] < -2.7) & (np.arange(2000) >= 100)
    assert_allclose(pair.lines[-1].get_xydata(), X[diverged][:, :2])
    assert_allclose(trace.lines[-1].get_xdata(), np.unique(np.nonzero(diverged)[1]))


@pytest.mark.parametrize("options", [{}, {"burn": 10, "thin": 2}])
def test_the_shade_ends_at_the_advised_burn(options):
    verdict = mc.diagnose(RUNS["burn-in"], **options)
    (shade,) = verdict.plot().axes[0].patches
    assert shade.get_x() == 0
    assert f"burn={shade.get_width():.0f}," in verdict.problems[0].advice


def test_without_a_problem_or_without_draws_it_shows_every_parameter():
    monitor, broken = mc.Monitor(), RUNS["chains-disagree"]
    monitor.update(broken)
    stored = pickle.dumps(mc.diagnose(broken))
    assert len(stored) < 10_000
    for verdict in (mc.diagnose(X[..., :2]), monitor.diagnose(), pickle.loads(stored)):
        (ax,) = verdict.plot().axes
        points = np.vstack([line.get_xydata() for line in ax.lines[:-3]])
        assert_allclose(np.add(points, [0, 1]), verdict.table[["ess_mean", "rhat_split"]])


def test_the_running_mean_is_shaded_by_the_draws_of_all_chains():
    x = RUNS["burn-in"].copy()
    x[1:, 500:] = np.nan
    verdict = mc.diagnose(x)
    assert verdict.plot().axes[2].patches[0].get_width() == 4 * verdict.burn


def test_it_says_when_not_every_divergence_is_marked():
    trace = mc.diagnose(with_statistics(diverging=X[..., 1] > -1)).plot().axes[1]
    assert trace.lines[-1].get_label() == "only the first divergences"


def test_a_namesake_is_not_blamed():
    draws = labelled(RUNS["chains-disagree"]).assign_coords(k=["a", "a"])
    (ax,) = pickle.loads(pickle.dumps(mc.diagnose(draws))).plot().axes
    assert [len(line.get_xdata()) for line in ax.lines[:2]] == [1, 1]


def test_a_stuck_chain_is_drawn_apart():
    trace = mc.diagnose(RUNS["stuck"]).plot().axes[0]
    assert trace.get_legend_handles_labels()[1] == [" chain 2", " 3 others"]


def test_a_combination_is_traced_by_chain():
    x = BROKEN_JOINTLY["either side of a ridge"](np.random.default_rng(0))[:, :400]
    trace = mc.diagnose(x).plot().axes[0]
    assert trace.get_ylabel() == "x[0] − x[1]"
    difference = x[..., 0] - x[..., 1]
    assert_allclose(trace.dataLim.intervaly, [difference.min(), difference.max()])


def test_the_log_density_is_traced_by_chain():
    lp = X[..., 1] - [[50], [50], [50], [60]]
    trace = mc.diagnose(with_statistics(potential_energy=-lp)).plot().axes[0]
    assert trace.get_ylabel() == "the log density"
    assert_allclose(trace.dataLim.intervaly, [lp.min(), lp.max()])
