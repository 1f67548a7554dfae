"""CosmoSIS, Cobaya at a temperature, GetDist's large weights, and nested sampling."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import ar1, mcmcse, reading

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")

X = ar1([0.5, 0.7], 8, 300)


def nested_run(live=300, seed=0):
    """The weights, log-likelihoods and (point, parameter) values of nested sampling, for a
    standard normal in two dimensions under a flat prior on a disc of radius 8."""
    rng = np.random.default_rng(seed)
    volumes = np.exp(-np.cumsum(rng.exponential(size=10 * live)) / live)
    radii, angles = 8 * np.sqrt(volumes), rng.uniform(0, 2 * np.pi, len(volumes))
    log_likelihoods = -(radii**2) / 2
    weights = np.exp(log_likelihoods - np.arange(len(volumes)) / live)
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return weights / weights.sum(), log_likelihoods, points


WEIGHTS, LOG_L, POINTS = nested_run()


def lines(*columns, sep=" "):
    return "".join(sep.join(map(repr, row)) + "\n" for row in np.column_stack(columns).tolist())


def cosmosis(names, settings, *columns, end=""):
    opening = f"#{names}\n#{settings}\n#n_varied=2\n## [runtime]\n".replace(" ", "\t", 99)
    return opening.replace(",", "\n#") + lines(*columns, sep="\t") + end


def test_the_walkers_of_cosmosis(tmp_path):
    flat = X.swapaxes(0, 1).reshape(-1, 2)
    text = cosmosis("c--a c--b prior post", "sampler=emcee,walkers=8", flat, flat)
    (tmp_path / "chain.txt").write_text(text)
    draws = mc.open_draws(tmp_path / "chain.txt")
    assert_array_equal(np.dstack([draws["c--a"], draws["c--b"]]), X)
    assert len(draws) == 2
    assert "log density" not in mc.diagnose(tmp_path / "chain.txt").unchecked
    watched = mcmcse("watch", tmp_path / "chain.txt", "--timeout", 0)
    assert "8 interleaved walkers" in watched.out + watched.err


def test_the_metropolis_of_cosmosis(tmp_path):
    for number, chain in enumerate(X):
        text = cosmosis("c--a c--b like", "sampler=metropolis", chain, -(chain[:, 0] ** 2))
        (tmp_path / f"chain_{number}.txt").write_text(text)
    assert_allclose(mc.summary(tmp_path), mc.summary(X))


def test_a_sampler_of_cosmosis_that_makes_no_draws(tmp_path):
    (tmp_path / "grid.txt").write_text(cosmosis("a post", "sampler=grid", X[0]))
    with pytest.raises(mc.InputError, match="sampler grid, which makes no draws"):
        mc.open_draws(tmp_path / "grid.txt")


def fortran(*columns):
    """Numbers as Fortran writes them, with no E before an exponent of three digits."""
    cells = np.char.mod("%28.17E", np.column_stack(columns))
    return "".join("".join(row) + "\n" for row in cells).replace("E-1" + "04", "-104")


SUPERSEDED = np.full((50, 5), 0.5)
NESTED = {
    "run-.txt": fortran(np.maximum(WEIGHTS, 1e-104 * (WEIGHTS > 1e-13)), -2 * LOG_L, POINTS)
    + "  0.148232-104  0.1E+03  0.1E+01  0.1E+01\n",
    "weighted_post.txt": "weight logl a b\n" + lines(WEIGHTS, LOG_L, POINTS),
    "anesthetic.csv": ",,a,b,logL,nlive\nlabels,,$a$,$b$,$L$,$n$\n,weights,,,,\n"
    + lines(np.arange(3000), WEIGHTS * 700, POINTS, LOG_L, np.full(3000, 300), sep=","),
    "broken_label.csv": ',,a,b,logL,nlive\nlabels,,$a$,"$\nu$",$L$,$n$\n,weights,,,,\n'
    + lines(np.arange(3000), WEIGHTS * 700, POINTS, LOG_L, np.full(3000, 300), sep=","),
    "unlabelled.csv": "a,b,logL,\n,,,weights\n" + lines(POINTS, LOG_L, WEIGHTS, sep=","),
    "cosmosis.txt": cosmosis(
        "a b LIKE POST WEIGHT",
        "sampler=multinest",
        np.vstack([SUPERSEDED, np.column_stack([POINTS, LOG_L, LOG_L, WEIGHTS])]),
        end="#nsample=3000\n#log_z=-3.5\n",
    ),
    "nautilus.txt": cosmosis(
        "a b log_weight post", "sampler=nautilus", POINTS, np.log(WEIGHTS), LOG_L
    ),
}


@pytest.mark.parametrize("name", NESTED)
def test_nested_sampling_is_weighted_and_no_chain(tmp_path, name):
    (path := tmp_path / name).write_text(NESTED[name])
    verdict = mc.diagnose(path)
    assert_allclose(verdict.table["mean"], np.average(POINTS, 0, WEIGHTS))
    assert_allclose(verdict.table["sd"], 1, atol=0.06)
    deviations = POINTS - np.average(POINTS, 0, WEIGHTS)
    assert_allclose(verdict.table["mcse_mean"], np.sqrt(WEIGHTS**2 @ deviations**2), rtol=0.01)
    assert (verdict.problems, verdict.unchecked) == ((), ("convergence",))
    assert "not a Markov chain" in verdict.headline
    assert "noise in the estimated prior volumes" in " ".join(verdict.messages)


def test_nested_sampling_stays_so(tmp_path):
    (path := tmp_path / "weighted_post.txt").write_text(NESTED["weighted_post.txt"])
    assert mcmcse("convert", path, tmp_path / "run.zarr").code == 0
    for x in (mc.open_draws(path), mc.open_run(path), tmp_path / "run.zarr"):
        assert mc.diagnose(x).headline == mc.diagnose(path).headline
    with pytest.raises(mc.InputError, match="burn"):
        mc.summary(path, burn=100)
    assert mc.mcse(path, burn="auto").burn == 0


def test_the_report_does_not_call_nested_sampling_good(tmp_path):
    (path := tmp_path / "weighted_post.txt").write_text(NESTED["weighted_post.txt"])
    page = mc.report(path, tmp_path / "report.html").read_text()
    assert "not a Markov chain" in page
    assert not re.search(r'class="[^"]*good|can be used as they are|Every parameter', page)


def test_the_equally_weighted_points_of_anesthetic(tmp_path):
    drawn = np.random.default_rng(1).choice(3000, 900, p=WEIGHTS)
    rows = lines(drawn, POINTS[drawn], LOG_L[drawn], np.full(900, 300), sep=",")
    (tmp_path / "points.csv").write_text(",a,b,logL,nlive\nlabels,$a$,$b$,$L$,$n$\n" + rows)
    verdict = mc.diagnose(tmp_path / "points.csv")
    assert verdict.unchecked == ("convergence",)
    assert_allclose(verdict.table["mean"], POINTS[drawn].mean(0))


def test_resampled_points_count_once(tmp_path):
    drawn = np.random.default_rng(1).choice(3000, 20_000, p=WEIGHTS)
    (path := tmp_path / "run-post_equal_weights.dat").write_text(lines(POINTS[drawn], LOG_L[drawn]))
    table = reading(path).table
    assert_allclose(table["mean"], POINTS[drawn].mean(0))
    assert (table["ess_mean"] < 1.2 / (WEIGHTS**2).sum()).all()


def test_dead_points_are_refused_with_a_way_to_weight_them(tmp_path):
    (tmp_path / "pc_dead-birth.txt").write_text(lines(POINTS, LOG_L, LOG_L - 1))
    for path in (tmp_path, tmp_path / "pc", tmp_path / "pc_dead-birth.txt"):
        with pytest.raises(mc.InputError, match=r"anesthetic\.read_chains"):
            mc.open_draws(path)


def test_huge_whole_weights_are_importance_weights(tmp_path):
    weights = np.round(5e7 * np.exp(X[0, :, 0] / 4))
    (tmp_path / "run.txt").write_text(lines(weights, X[0, :, 1] ** 2, X[0]))
    (tmp_path / "run.paramnames").write_text("a\nb\n")
    read = reading(tmp_path / "run")
    assert (read.sizes, "no more than 1,000 a row" in read.notes) == ((1, 300), True)
    assert_allclose(read.table["mean"], np.average(X[0], 0, weights))


@pytest.mark.parametrize("with_settings", [True, False])
def test_cobaya_at_a_temperature(tmp_path, with_settings):
    x = 2 * np.random.default_rng(0).standard_normal(20_000)
    header = "# weight minuslogpost a minuslogprior chi2\n"
    rows = lines(np.ones(len(x)), (x**2 / 2 + 3) / 4, x, np.full(len(x), 3), x**2)
    (tmp_path / "run.1.txt").write_text(header + rows)
    if with_settings:
        (tmp_path / "run.updated.yaml").write_text("sampler:\n  mcmc:\n    temperature: 4\n")
    hot, cooled = reading(tmp_path / "run"), reading(tmp_path / "run", log_weights="cooling")
    assert 'log_weights="cooling"' in hot.warned
    assert cooled.warned == ""
    assert_allclose([hot.table["sd"].item(), cooled.table["sd"].item()], [2, 1], rtol=0.02)
