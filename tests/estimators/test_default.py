import warnings

import arviz as az
import dask.array as da
import numpy as np
import pytest
from scipy import special

import mcmcse_dask as mc
from benchmarks import steadiness
from mcmcse_dask.reductions import batch_sums
from tests.support import ar1, labelled

quietly = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


@quietly
@pytest.mark.parametrize("place", [0, 4, 8, 10, 11])
def test_it_is_steadier_than_batch_means_and_covers(place):
    found = steadiness.measure(steadiness.TUNED[place], 400, peer=False)
    assert found["default"] < found["bm"] * (1.05 if place in (8, 10) else 0.6)
    assert 0.92 <= found["coverage"] <= 0.985


@quietly
@pytest.mark.parametrize(
    "case", steadiness.UNTUNED[2:4] + steadiness.UNTUNED[8:], ids=lambda c: c[0]
)
def test_discrete_draws_and_unequal_or_short_chains(case):
    found = steadiness.measure(case, 400, peer=False)
    assert found["default"] < found["bm"]
    assert 0.92 <= found["coverage"] <= 0.985


@pytest.mark.parametrize("draws", [501, 9001])
def test_one_parameter_has_one_error(draws):
    x = ar1([0.1, 0.5, 0.7], 4, draws)
    se, monitor = mc.mcse(x).se.values, mc.Monitor()
    for piece in np.array_split(x, 7, axis=1):
        monitor.update(piece)
    others = [
        mc.mcse_multi(x).se,
        mc.summary(x)["mcse_mean"],
        mc.diagnose(x).table["mcse_mean"],
        monitor.result().se,
        mc.mcse(da.from_array(x, chunks=(1, 377, 2))).se,
        [mc.mcse(x[..., [j]]).se.item() for j in range(3)],
        np.sqrt(np.diag(mc.mcse_multi(x).cov) / (4 * draws)),
    ]
    for other in others:
        np.testing.assert_allclose(other, se, rtol=1e-8)


def test_the_finer_batches_of_a_wide_matrix_change_no_error(monkeypatch):
    monkeypatch.setattr(
        batch_sums, "kept_batches", lambda p, walkers: batch_sums.KEPT_BATCHES * max(p, 1)
    )
    x = ar1([0.1, 0.5, 0.7, 0.2], 3, 20_003)
    np.testing.assert_allclose(mc.mcse_multi(x).se, mc.mcse(x).se, rtol=1e-9)


@pytest.mark.parametrize("named", [{"size": "auto"}, {"lugsail": "auto"}, {"size": 30}])
def test_naming_a_size_or_lugsail_means_batch_means(chains, named):
    fit = mc.mcse(chains, **named)
    assert (fit.method, mc.mcse(chains).method, mc.mcse(chains).lugsail) == ("bm", "auto", None)
    np.testing.assert_array_equal(fit.se, mc.mcse(chains, method="bm", **named).se)
    with pytest.raises(mc.InputError, match="cannot apply"):
        mc.mcse(chains, method="auto", size=30)


@quietly
@pytest.mark.parametrize(("chains", "draws"), [(2, 5000), (4, 1000), (16, 300), (300, 50)])
def test_chains_that_disagree_are_worth_about_a_draw_each(chains, draws):
    offsets = np.random.default_rng(0).normal(size=(chains, 1, 20))
    x = ar1([0.3] * 20, chains, draws) + 5 * offsets / offsets.std(0)
    assert chains / 5 < mc.ess(x).min() <= mc.ess(x).max() < 4 * chains


def test_the_largest_of_thousands_is_not_absurd():
    assert mc.ess(np.random.default_rng(0).normal(size=(3, 300, 5000))).max() < 2.5 * 900


@quietly
@pytest.mark.parametrize("method", ["auto", "bm", "obm", "bartlett", "initseq", "ar"])
def test_alternating_draws_have_a_finite_ess(method):
    assert 0 < mc.ess(np.arange(1000) % 2, method=method) <= 1000**2 * (1 + 1e-12)


@quietly
@pytest.mark.parametrize("decimals", [3, 4, 6])
def test_rounded_proportions_have_one_direction_fewer(decimals):
    shares = special.softmax(0.5 * ar1([0.8] * 5, 4, 5000), axis=-1)
    fit = mc.mcse_multi(shares.round(decimals))
    assert fit.rank == 4
    assert fit.multi_ess == pytest.approx(mc.multi_ess(shares), rel=0.02)


@pytest.mark.parametrize("call", [mc.mcse, mc.mcse_multi])
def test_a_size_that_leaves_few_batches(call):
    with pytest.warns(mc.MCSEWarning, match="4 batches"):
        fit = call(ar1([0.3], 1, 4000)[0], size=1000, lugsail=None)
    assert (fit.conf_int()[0, 1] - fit.est[0]) / fit.se[0] == pytest.approx(3.182, abs=1e-3)


@pytest.mark.parametrize("draws", [8, 10, 11, 12, 14, 18, 23, 50])
def test_rank_diagnostics_of_tiny_chains_are_those_of_arviz(draws):
    x = labelled(ar1([-0.3, 0.0, 0.4, 0.9] * 3, 4, draws, seed=draws))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = mc.summary(x, rank=True)
        for method in ("bulk", "tail"):
            np.testing.assert_allclose(table[f"ess_{method}"], az.ess(x, method=method)["x"])
