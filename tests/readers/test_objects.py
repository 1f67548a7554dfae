"""What samplers hand over gives the plain array's numbers. tests/samplers has the real ones."""

import dataclasses
from collections import namedtuple
from types import SimpleNamespace

import arviz as az
import emcee
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.support import ar1, labelled, store, walkers

X = ar1([0.2, 0.5, 0.7], 4, 1500)
PLAIN = mc.summary(X)
State = namedtuple("State", ["mu", "theta"])


@dataclasses.dataclass
class Position:
    mu: object
    theta: object
    unused: object = None


class Mcmc:
    def get_samples(self, group_by_chain=False):
        return {"mu": X[..., 0], "theta": X[..., 1:]}

    def get_extra_fields(self, group_by_chain=False):
        return {"diverging": X[..., 0] > 3}


def table():
    chain, draw = np.indices(X.shape[:2]).reshape(2, -1)
    names = ["mu", "theta[0]", "theta[1]"]
    return {"chain": chain, "draw": draw} | dict(zip(names, X.reshape(-1, 3).T, strict=True))


OBJECTS = {
    "dict": lambda: {"mu": X[..., 0], "theta": X[..., 1:], "step": 0.1, "name": "run"},
    "dict of lists": lambda: {"mu": X[..., 0].tolist(), "theta": list(X[..., 1:])},
    "NamedTuple": lambda: State(X[..., 0], X[..., 1:]),
    "dataclass": lambda: Position(X[..., 0], X[..., 1:]),
    "list of dicts": lambda: [{"mu": c[:, 0], "theta": c[:, 1:]} for c in X],
    "list of NamedTuples": lambda: [State(c[:, 0], c[:, 1:]) for c in X],
    "polars": lambda: pl.DataFrame(table()).sample(fraction=1, shuffle=True, seed=0),
    "lazy polars": lambda: pl.LazyFrame(table()),
    "Arrow": lambda: pa.table(table()),
    "Arrow batch": lambda: pa.record_batch(table()),
    "CmdStanPy": lambda: SimpleNamespace(
        draws=lambda: np.dstack([X[..., 0], X]).swapaxes(0, 1),
        column_names=("lp__", "mu", "theta[0]", "theta[1]"),
    ),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_the_same_table_with_names(name):
    found = mc.summary(OBJECTS[name]())
    assert list(found.index) == ["mu", "theta[0]", "theta[1]"]
    assert_allclose(found, PLAIN, rtol=1e-9)


def test_an_mcmc_object_brings_its_divergences():
    verdict = mc.diagnose(Mcmc())
    assert_allclose(verdict.table, PLAIN, rtol=1e-9)
    assert (verdict.problems[0].kind, verdict.problems[0].parameters) == ("divergences", ("mu",))


def test_nested_names_and_the_axes_of_leaves():
    one = {"position": State(X[0, :, 0], {"a": X[0, :, 1:]})}
    assert list(mc.summary(one).index) == [
        "position.mu",
        "position.theta.a[0]",
        "position.theta.a[1]",
    ]
    assert_allclose(mc.summary(one), mc.summary(X[0]))
    scanned = {"a": X[..., 0].T, "b": X[..., 1:].swapaxes(0, 1)}
    assert_allclose(mc.summary(scanned, dims=("draw", "chain", ...)), PLAIN)
    with pytest.warns(mc.MCSEWarning) as caught:
        mc.summary({"beta": X[0]})
    assert "1,500 chains of 3 draws" in str(caught[0].message)
    assert_allclose(mc.summary({"beta": X[0]}, dims=("draw", ...)), mc.summary(X[0]))


def test_nests_that_cannot_be_draws():
    endless = {}
    endless["self"] = endless
    for x, message in [
        ({}, "no array"),
        ({"a": X[0], "b": X[0, :9]}, "a has 1 × 1,500"),
        (endless, "nested"),
    ]:
        with pytest.raises(mc.InputError, match=message):
            mc.summary(x)


@pytest.mark.filterwarnings("ignore::mcmcse_dask.InputWarning")
def test_emcee_is_an_ensemble(tmp_path):
    sampler, start = walkers(16, 2)
    sampler.run_mcmc(start, 4000)
    steps, fit = sampler.get_chain(), mc.mcse(sampler)
    plain = mc.mcse(steps, dims=("draw", "chain", ...))
    assert_allclose([fit.est, fit.sd], [plain.est, plain.sd], rtol=1e-9)
    assert_allclose(fit.ess, 16 * 4000 / sampler.get_autocorr_time(), rtol=0.3)
    assert_allclose(mc.mcse(sampler.backend).se, fit.se)
    assert_allclose(mc.mcse_multi(sampler).se, fit.se)
    assert mc.diagnose(sampler).ok
    assert 'dims=("draw", "chain", ...)' in mc.diagnose(steps).problems[0].advice
    with pytest.raises(mc.InputError, match="run the sampler"):
        mc.summary(walkers(16, 2)[0])


def test_emcee_names():
    sampler = emcee.EnsembleSampler(
        8, 3, lambda p: -(p["a"] ** 2) - p["b"] @ p["b"], parameter_names={"b": [0, 2], "a": 1}
    )
    sampler.run_mcmc(X[0, :8], 20)
    with pytest.warns(mc.MCSEWarning):
        fit = mc.mcse(sampler)
    assert list(fit.est.parameter.values) == ["b[0]", "b[1]", "a"]
    assert_allclose(fit.est, sampler.get_chain().mean((0, 1))[[0, 2, 1]])


@pytest.mark.parametrize("count", [16, 300])
def test_walkers_that_move_together_get_the_error_of_their_mean(count):
    x = ar1([0.5] * 20, count, 1000) + 0.5 * ar1([0.5] * 20, 1, 1000, seed=1)
    backend = SimpleNamespace(get_chain=lambda: x.swapaxes(0, 1))
    truth, fit = np.sqrt(3 * (1 / count + 0.25) / 1000), mc.mcse_multi(backend)
    assert fit.se.median() == pytest.approx(truth, rel=0.1)
    assert fit.multi_ess == pytest.approx(1.25 / truth**2, rel=0.2)
    monitor = mc.Monitor()
    for piece in np.split(x, 4, axis=1):
        monitor.update(SimpleNamespace(get_chain=lambda piece=piece: piece.swapaxes(0, 1)))
    assert_allclose(monitor.result().se, fit.se, rtol=1e-8)


def test_extract_is_put_back_in_order():
    idata = az.from_dict({"x": X})
    for stacked in (az.extract(idata), az.extract(idata, rng=1), az.extract(idata, rng=1).chunk()):
        assert_allclose(mc.summary(stacked), PLAIN, rtol=1e-9)
    some = az.extract(idata, num_samples=3000, rng=1)
    chains = [X[c, np.sort(some["draw"].values[some["chain"] == c])] for c in range(4)]
    assert_allclose(mc.summary(some), mc.summary(chains), rtol=1e-9)
    assert_allclose(mc.summary(some.reset_index("sample")), mc.summary(chains), rtol=1e-9)


@pytest.mark.parametrize("label", [int, str, "draw_{}".format])
def test_shuffled_draws_are_put_in_order(label, tmp_path):
    order = np.random.default_rng(0).permutation(1500)
    x = labelled(X[:, order]).assign_coords(draw=[label(i) for i in order])
    for draws in (x, x.chunk(draw=400), store(x, tmp_path / "x.zarr", (2, 200, 3))):
        assert_allclose(mc.summary(draws), PLAIN, rtol=1e-9)
    assert_allclose(mc.summary(draws, burn=7, thin=3), mc.summary(X, burn=7, thin=3), rtol=1e-9)
    weighted = mc.mcse(x, log_weights=x["x"][..., 0] / 4)
    assert_allclose(weighted.se, mc.mcse(X, log_weights=X[..., 0] / 4).se)
    assert_allclose(mc.mcse(x, log_weights=X[:, order, 0] / 4).se, weighted.se)


def test_runs_laid_end_to_end_keep_their_order():
    halves = [labelled(half).assign_coords(draw=range(750)) for half in np.split(X, 2, axis=1)]
    assert_allclose(mc.summary(xr.concat(halves, "draw")), PLAIN)


def test_internal_copies_are_left_out_unless_named():
    x = {"sigma_log__": X[..., 0], "sigma": np.exp(X[..., 0] / 4), "sigma_y": X[..., 1]}
    assert list(mc.summary(x).index) == ["sigma", "sigma_y"]
    assert "sigma_log__" in mc.summary(x).attrs["messages"][0]
    assert list(mc.summary(x, var_names="sig", filter_vars="like").index) == ["sigma", "sigma_y"]
    assert list(mc.summary(x, var_names=["sigma_log__"]).index) == ["sigma_log__"]


def test_advice_does_not_ask_for_a_column_that_is_there():
    frame = pd.DataFrame({"chain": [0, 0, 0, 0], "draw": [1, 2, 1, 2], "a": X[0, :4, 0]})
    with pytest.raises(mc.InputError, match="Number each chain's draws once"):
        mc.summary(frame)
