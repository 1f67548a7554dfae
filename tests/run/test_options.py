"""`dims`, `g`, and options that cannot apply."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled

X = ar1([0.2, 0.5], 4, 3000)


@pytest.mark.parametrize(
    ("names", "dims"),
    [
        (("draw", "parameter"), ("draw", "parameter")),
        (("draw", "b"), ("draw", "b")),
        (("draw", "b"), ("draw", "parameter")),
        (("draw", "b"), ("draw", ...)),
        (("a", "b"), ("a",)),
    ],
)
def test_dims_that_name_one_chain(names, dims):
    assert_allclose(mc.summary(xr.DataArray(X[0], dims=names), dims=dims), mc.summary(X[0]))


@pytest.mark.parametrize(
    ("names", "dims"),
    [
        (("a", "b"), ("a", "b")),
        (("a", "b"), ("draw", "parameter")),
        (("step", "parameter"), ("step", "parameter")),
        (("step", "walker"), ("step", "walker")),
        (("a", "b"), ("b", "b")),
        (("draw", "b"), ("draw", "c")),
    ],
)
def test_dims_that_would_make_a_chain_of_each_draw(names, dims):
    with pytest.raises(
        mc.InputError, match=r"dims= takes the names that stand for \(chain, draw\)"
    ):
        mc.summary(xr.DataArray(X[0], dims=names), dims=dims)


@pytest.mark.parametrize(
    ("names", "dims"),
    [
        (("a", "b", "k"), ("a", "b")),
        (("walker", "draw", "k"), ("draw", "walker")),
        (("chain", "step", "k"), ("step", "chain")),
        (("chain", "draw", "k"), ("draw", "chain", ...)),
    ],
)
def test_dims_that_name_several_chains(names, dims):
    assert_allclose(mc.summary(xr.DataArray(X, dims=names), dims=dims), mc.summary(X))


def test_names_in_a_doubtful_order_are_questioned():
    with pytest.warns(mc.InputWarning, match="makes 3,000 chains of 4 draws"):
        mc.mcse(xr.DataArray(X, dims=("a", "b", "k")), dims=("b", "a"))


@pytest.mark.parametrize(
    ("x", "dims", "plain"),
    [
        (list(X.swapaxes(1, 2)), ("parameter", "draw"), X),
        (list(X.swapaxes(1, 2)), ("chain", "parameter", "draw"), X),
        (list(X.swapaxes(0, 1)), ("draw", "chain", ...), X),
        (X[0].tolist(), ("draw", "parameter"), X[0]),
        (list(X[..., 0]), ("chain", "draw"), X[..., :1]),
        ([pd.DataFrame(chain) for chain in X], ("chain", "draw"), X),
    ],
)
def test_dims_apply_to_a_list(x, dims, plain):
    assert_allclose(mc.summary(x, dims=dims), mc.summary(plain))


@pytest.mark.parametrize("function", [mc.multi_ess, mc.multi_rhat])
@pytest.mark.parametrize(
    "options",
    [
        {"burn": 10},
        {"var_names": "x"},
        {"method": "obm"},
        {"size": 9},
        {"lugsail": (3, 0.5)},
        {"repair": None},
    ],
)
def test_no_option_applies_to_a_result(function, options):
    with pytest.raises(mc.InputError, match=f"already a result, so {next(iter(options))} cannot"):
        function(mc.mcse_multi(X), **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mc.ess(X, group="prior"),
        lambda: mc.ess(labelled(X), group="sample_stats"),
        lambda: mc.ess(list(X), group="prior"),
        lambda: mc.ess(pd.DataFrame(X[..., 0]), dims=("chain", "draw")),
        lambda: mc.rhat(X, size=30),
        lambda: mc.rhat(X, method="rank", lugsail=None),
    ],
)
def test_an_option_that_cannot_apply_is_refused(call):
    with pytest.raises(mc.InputError, match="apply"):
        call()


def test_dims_cannot_turn_a_table(tmp_path):
    np.savetxt(tmp_path / "x.csv", X[0], delimiter=",")
    assert mc.mcse(tmp_path / "x.csv", dims=("draw", "parameter")).nsim == 3000
    with pytest.raises(mc.InputError, match="a row for each draw"):
        mc.mcse(tmp_path / "x.csv", dims=("parameter", "draw"))


@pytest.mark.parametrize(
    "wrap", [np.asarray, labelled, lambda x: labelled(x).chunk(draw=700), lambda x: x * 1.0, list]
)
def test_g_may_index_by_integer_draws(wrap):
    states, prices = np.digitize(X, [-1, 0, 1]), np.array([3.0, 1.5, 8.0, 2.0])
    assert_allclose(mc.summary(wrap(states), g=lambda v: prices[v]), mc.summary(prices[states]))


def test_g_has_floats_unless_it_needs_more():
    counts, flags = np.digitize(X, [-1, 0, 1]).astype(np.int8) + 100, X > 0
    assert_allclose(mc.mcse(counts, g=lambda v: v * v).est, mc.mcse(counts**2.0).est)
    assert_allclose(mc.mcse(flags, g=lambda v: ~v).est, mc.mcse(~flags).est)


def test_g_sees_only_the_draws_that_are_kept():
    x, seen = X + 10, []
    x[:, :5], x[1, 2000:] = -1, np.nan
    mc.mcse(x, burn=5, g=lambda v: seen.append(v.ravel()) or v)
    assert np.isin(np.concatenate(seen), x[x > 0]).all()


def test_a_g_that_fails_on_later_draws_is_named():
    states = np.zeros((4, 3000, 1), int)
    states[3, -1] = 9
    with pytest.raises(mc.InputError, match=r"g failed .*IndexError"):
        mc.mcse(states, g=lambda v: np.arange(2.0)[v])


def test_a_chain_that_is_named_but_absent_is_questioned():
    with pytest.warns(mc.InputWarning, match="read as one chain"):
        mc.mcse(xr.DataArray(X[0], dims=("draw", "w")), dims=("draw", "chain"))
