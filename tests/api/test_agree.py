"""`agree` and `assert_agree`: their level, their power, and what they will not pass."""

from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import mcmcse_dask as mc
from benchmarks.runs import stationary
from mcmcse_dask import examples
from mcmcse_dask.examples.hastings import BUGS
from tests.support import labelled, slow, store

pytestmark = pytest.mark.filterwarnings("error::mcmcse_dask.MCSEWarning")


def normal(seed, draws=1000, width=3, phi=0.3):
    return stationary(np.random.default_rng(seed), phi, 4, draws, width)


X, Y = normal(0), normal(1, 2000)


def test_the_rows_are_welchs_test_at_a_shared_level():
    agreement = labelled(X).mcse.agree(Y, quantiles=[0.5], alpha=0.01)
    assert agreement
    assert len(agreement.table) == 9
    for name, estimate in {
        "mean": mc.mcse,
        "sd": mc.mcse_sd,
        "q50": partial(mc.mcse_q, q=0.5),
    }.items():
        a, b = (estimate(run) for run in (X, Y))
        rows = agreement.table.xs(name, level="statistic")
        error = np.hypot(a.se, b.se).values.ravel()
        dof = error**4 / (a.se**4 / a.dof + b.se**4 / b.dof).values.ravel()
        z = (a.est - b.est).values.ravel() / error
        assert_allclose(rows[["x", "error", "z"]].T, [a.est.values.ravel(), error, z])
        assert_allclose(rows["p_value"], np.minimum(18 * stats.t.sf(abs(z), dof), 1))
        spread = np.sqrt((a.sd**2 + b.sd**2) / 2).values.ravel()
        assert_allclose(
            rows["detectable"], (stats.t.isf(0.005 / 18, dof) + 1.645) * error / spread, 1e-4
        )
    assert agreement.detectable == agreement.table["detectable"].max()


@pytest.mark.parametrize("runs", [40, slow(300)])
def test_its_level_and_its_power(runs):
    alarms = found = 0
    for seed in range(runs):
        x, y = normal(2 * seed, 600, 2), normal(2 * seed + 1, 600, 2)
        agreement = mc.agree(x, y, alpha=0.4)
        alarms += bool(agreement.differing)
        found += "x[1]" in mc.agree(x, np.add(y, [0, agreement.detectable]), alpha=0.4).differing
    assert stats.binom.ppf(0.001, runs, 0.18) <= alarms <= stats.binom.isf(0.001, runs, 0.2)
    assert found >= 0.9 * runs


def test_a_difference_is_named_whatever_the_units():
    for unit in (1e-150, 1, 1e150):
        agreement = mc.agree(unit * X, unit * (Y * [1.2, 1, 1] + [0, 0, 0.5]))
        assert (bool(agreement), agreement.differing) == (False, ("x[2]", "x[0]"))
    assert agreement.headline == "The runs differ in x[2], x[0]."


def test_parameters_are_matched_by_label():
    x = labelled(X * [1, 2, 3]).assign_coords(k=list("abc"))
    y = labelled(Y * [3, 2, 1]).assign_coords(k=list("cba")).assign(extra=lambda d: d["x"][..., 0])
    agreement = mc.agree(x.assign(own=x["x"][..., 0]), y)
    assert (agreement.ok, agreement.only_in_x, agreement.only_in_y) == (True, ("own",), ("extra",))
    assert "Only in y, and so not compared: extra." in str(agreement)
    with pytest.warns(mc.InputWarning, match="counts from 0"):
        mc.agree(X, labelled(Y).assign_coords(k=[1, 2, 3]))


@pytest.mark.parametrize(
    "known",
    [
        {"mean": {"x": [0, 0.5, 0]}, "sd": {"x": 1}},
        {"mean": {"x[1]": 0.5}},
        {"mean": np.array([0, 0.5, 0]), "sd": 1},
        {"mean": pd.Series({"x[2]": 0, "x[1]": 0.5})},
        {"mean": {"x": xr.DataArray([0.5, 0, 0], {"k": [1, 2, 0]})}},
        {"q50": {"x": [0, 0.5, 0]}, 0.975: 1.96},
    ],
)
def test_known_values(known):
    agreement = mc.agree(labelled(X), known)
    assert agreement.differing == ("x[1]",)
    assert agreement.table["y"].notna().all()


def test_draws_of_variables_called_mean_and_sd_are_a_run():
    x, y = ({"mean": run[..., 0], "sd": run[..., 1]} for run in (X, Y))
    assert list(mc.agree(x, y).verdicts) == ["x", "y"]
    assert mc.agree(x, {"mean": {"mean": 0, "sd": 0}}).ok


def test_a_known_value_that_matches_nothing_is_no_silent_pass():
    with pytest.warns(mc.InputWarning, match="known values for mu"):
        assert mc.agree(X, {"mean": {"x": 0, "mu": 9}}).only_in_y == ("mu",)
    with pytest.warns(mc.InputWarning), pytest.raises(AssertionError, match="mu are not tested"):
        mc.testing.assert_agree(X, {"mean": {"x": 0, "mu": 9}})
    mc.testing.assert_agree({"x": X, "mu": X}, {"mean": {"x": 0, "mu": 9}}, var_names="x")


def test_a_run_that_is_not_sound_agrees_with_nothing():
    slow_run = normal(2, phi=0.99)
    for other in (Y, slow_run, {"mean": 0}):
        agreement = mc.agree(slow_run, other)
        assert not agreement.ok
        assert "sound, so there is no error to trust" in agreement.headline
        assert agreement.problems[0].message.startswith("In x: ")


def test_the_advice_on_divergences_can_be_followed():
    flags = np.zeros((4, 1000), bool)
    flags[0, :3] = True
    old = {"posterior": {"x": X}, "sample_stats": {"diverging": flags}}
    call = 'mc.agree(old, new, ignore="divergences")'
    assert call in mc.diagnose(old).problems[0].advice
    assert not mc.agree(old, {"x": Y}).ok
    assert eval(call, {"mc": mc, "old": old, "new": {"x": Y}}).ok
    also = {"posterior": {"x": Y[:, :1000]}, "sample_stats": {"diverging": flags}}
    assert "Both runs diverged" in str(mc.agree(old, also, ignore="divergences"))


def test_weights():
    wide = 1.3 * normal(3, 4000, 1)
    log_weights = ((wide / 1.3) ** 2 - wide**2)[..., 0] / 2
    plain, named = {"x": Y[..., :1]}, {"x": wide, "lw": log_weights}
    assert mc.agree({"x": wide}, plain).differing == ("x[0]",)
    assert mc.agree({"x": wide}, plain, log_weights=log_weights, quantiles=[0.9]).ok
    assert mc.agree(plain, {"x": wide}, y_options={"log_weights": log_weights}).ok
    assert mc.agree(named, plain, log_weights="lw").ok
    assert mc.agree(plain, named, log_weights="lw").ok
    assert mc.agree(named, {"sd": 1}, log_weights="lw").ok
    for other in (plain, {"sd": 1}):
        with pytest.raises(mc.InputError, match="Unknown variable in log_weights 'w'"):
            mc.agree(named, other, log_weights="w")


def test_angles_agree_across_the_seam():
    x, y = ({"phi": (np.pi + run[..., 0] / 3) % (2 * np.pi)} for run in (X, Y))
    y["phi"] = np.where(y["phi"] > np.pi, y["phi"] - 2 * np.pi, y["phi"]) - 4 * np.pi
    assert mc.agree(x, y, circular=["phi"], quantiles=[0.5]).ok
    assert mc.agree(x, {"mean": -np.pi}, circular=["phi"]).ok
    assert not mc.agree(x, {"mean": 0}, circular=["phi"]).ok


def test_without_a_variance_the_quartiles_are_compared():
    x, y = (np.random.default_rng(seed).standard_cauchy((4, 2000, 1)) for seed in (0, 1))
    agreement = mc.agree(x, y)
    assert agreement.ok
    assert list(agreement.table["z"].dropna().index.unique("statistic")) == ["q25", "q50", "q75"]
    assert 0.1 < agreement.detectable < 0.3
    assert mc.agree(x, y + 0.5).differing == ("x[0]",)
    assert mc.agree(x, {"q75": 1}).ok
    assert "could not be tested" in mc.agree(x, {"mean": 9, "q75": 1}).headline


def test_tails_that_are_heavy_on_one_side_alone_differ():
    rng = np.random.default_rng(0)
    wild = np.where(rng.random(X.shape) < [0.02, 0, 0], 50 * rng.standard_cauchy(X.shape), X)
    for pair in [(wild, Y), (Y, wild), (wild, {"sd": 1})]:
        assert mc.agree(*pair).differing == ("x[0]",)


def test_a_rare_state_that_was_never_seen_is_untested_rather_than_different():
    run = {"x": X, "z": np.zeros((4, 1000), int)}
    with pytest.warns(mc.DegenerateWarning, match="Nothing could be compared for z"):
        agreement = mc.agree(run, {"mean": {"x": 0, "z": 2e-4}, "sd": {"z": 0.014}})
    assert (agreement.ok, agreement.differing) == (False, ())
    assert mc.agree(run, {"mean": {"z": 0.1}}).differing == ("z",)


def test_the_layout_of_a_run_makes_no_difference():
    x, y = (
        xr.Dataset({"b": (("chain", "draw", "i", "j"), normal(seed, width=4).reshape(4, -1, 2, 2))})
        + xr.DataArray([[0, 1], [2, 3]], dims=("i", "j"))
        for seed in (5, 6)
    )
    assert mc.agree(x, y.transpose(..., "j", "i")).ok
    first, second = {"a": X[..., 0], "b": X[..., 1] + 5}, {"b": Y[..., 1] + 5, "a": Y[..., 0]}
    assert mc.agree(first, second, g=lambda draws: draws[..., 0] - draws[..., 1]).ok
    with pytest.raises(mc.InputError, match="g would get a from x where it gets b from y"):
        mc.agree(first, {"b": second["b"]}, g=np.exp)


def test_a_run_against_itself_is_remarked_on():
    assert "must be independent" in str(mc.agree(X, X))


def test_a_difference_in_only_the_sd_of_a_long_tail_is_doubted():
    agreement = mc.agree(np.exp(Y), {"sd": {"x[0]": 3.4}})
    assert "The tails of x[0] are long" in str(agreement)
    assert not mc.agree(Y, {"sd": 4}).messages


def test_constants_coins_and_rare_states():
    def run(draws, constant, rare=0):
        coin = np.random.default_rng(0).permuted(np.arange(draws.size // 3) % 2).reshape(4, -1)
        is_rare = np.random.default_rng(1).random(coin.shape) < rare
        return {"x": draws, "c": np.full(coin.shape, constant), "coin": coin, "rare": is_rare}

    long = run(normal(4, 25_000), np.float32(0.1), rare=3e-4)
    assert mc.agree(run(X, 0.1), long).ok
    assert mc.agree(run(X, 0.1), run(Y, 0.1001)).differing == ("c",)
    assert mc.agree(run(X, 0.1), run(Y, 0.1, rare=0.1)).differing == ("rare",)
    assert mc.agree(run(X, 0.1), {"sd": {"coin": 0.5, "c": 0}}).ok


def test_what_is_not_finite_does_not_pass_unseen():
    x, y = X.copy(), Y.copy()
    x[0, 5, 1] = y[0, 5, 1] = np.inf
    with pytest.warns(mc.DegenerateWarning, match="In x: Not finite"):
        assert mc.agree(x, Y).differing == ("x[1]",)
    with pytest.warns(mc.DegenerateWarning):
        both = mc.agree(x, y)
    assert (both.not_compared, both.detectable) == (("x[1]",), np.inf)
    assert "but x[1] could not be compared" in both.headline


def test_stores_with_a_checkpoint(tmp_path):
    paths = [store(labelled(run), tmp_path / f"{len(run[0])}.zarr", (1, 200, 2)) for run in (X, Y)]
    with dask.config.set({"mcmcse.block-size": 8000}):
        for _ in range(2):
            stored = mc.agree(*paths, burn=100, y_options={"burn": 0}, checkpoint=tmp_path / "c")
            pd.testing.assert_frame_equal(stored.table, mc.agree(X[:, 100:], Y).table)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (Y, {"alpha": 0}, "alpha must lie"),
        (Y, {"check": False}, "check=False cannot apply"),
        (Y, {"y_options": {"burnin": 3}}, "Unknown option 'burnin'"),
        ({"z": Y}, {}, "no parameter in common"),
        ({"mean": {"x": [0, 0]}}, {}, r"shape \(3,\)"),
        ({"mean": {"x": np.nan}}, {}, "finite"),
        ({"sd": -1}, {}, "negative"),
        ({"mean": {"x": 0}, "var": {"x": 1}}, {}, "has the key 'var'"),
        ({"x": {"mean": 0}}, {}, "has the key 'x'"),
        ({"mean": {}}, {}, "none for 'mean'"),
        ({"mean": {"q": [[1], [1, 2]]}}, {}, "finite number"),
        ("none.csv", {}, "In the second run: none.csv"),
        ({"mean": 0}, {"quantiles": [0.5]}, "no 'q50'"),
    ],
)
def test_misuse(y, options, words):
    with pytest.raises(mc.InputError, match=words):
        mc.agree(X, y, **options)


def test_the_assertion_shows_the_worst_rows_and_needs_draws_enough():
    assert mc.testing.assert_agree(X, Y, within=0.2) is None
    with pytest.raises(AssertionError, match=r"(?s)differ in x\[1\].*mean of x\[1\] .* yes"):
        mc.testing.assert_agree(X, np.add(Y, [0, 0.3, 0]))
    with pytest.raises(AssertionError, match=r"within=0\.05 is not met.*times the draws"):
        mc.testing.assert_agree(X, Y, within=0.05)
    with pytest.raises(mc.InputError, match="within must be"):
        mc.testing.assert_agree(X, Y, within=0)


@pytest.mark.parametrize("bug", [None, *BUGS])
def test_each_seeded_bug_is_caught_and_the_right_sampler_passes(bug):
    agreement = mc.agree(examples.gamma(bug=bug), {"mean": 3, "sd": 3**0.5})
    assert agreement.verdicts["x"].ok
    assert agreement.differing == (("x[0]",) if bug else ())


def test_labels_stay_text():
    agreement = mc.agree({"<i>\x1b": X[..., 0]}, {"<i>\x1b": Y[..., 0] + 1})
    assert "\x1b" not in str(agreement)
    assert "<i>" not in agreement._repr_html_()
