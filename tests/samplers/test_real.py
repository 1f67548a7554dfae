"""Real samplers. `make samplers` installs them, and runs these."""

import subprocess
import sys
import threading

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import nutpie
import pymc as pm
import pytest
import zarr
import zeus
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs
from pymc.backends.zarr import ZarrTrace

import mcmcse_dask as mc
from mcmcse_dask.frontend import Goal, Watcher
from tests.support import divergences_in, kinds_in, mcmcse, reading
from tests.test_docs import RECIPE, ROOT

KEY = jax.random.PRNGKey(0)


def test_the_recipes_of_the_docs(tmp_path):
    code = "\n".join(RECIPE.findall((ROOT / "docs" / "samplers.md").read_text()))
    assert code.count("assert") == 4
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_the_recipe_for_loo(tmp_path):
    [code] = RECIPE.findall((ROOT / "docs" / "loo.md").read_text())
    code += """
assert fits["line"].ok and "line predicts better" in str(mc.loo_compare(fits))
assert 1.5 < fits["line"].p < 2.5
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def normal():
    numpyro.sample("a", dist.Normal())
    numpyro.sample("b", dist.Normal().expand([2]))


def funnel():
    scale = numpyro.sample("v", dist.Normal(0, 3))
    numpyro.sample("x", dist.Normal(0, jax.numpy.exp(scale)).expand([9]))


def mcmc_of(model, chains=2, method="vectorized"):
    return MCMC(
        NUTS(model),
        num_warmup=300,
        num_samples=500,
        num_chains=chains,
        chain_method=method,
        progress_bar=False,
    )


def test_numpyro_gives_the_plain_table():
    mcmc = mcmc_of(normal)
    with pytest.raises(mc.InputError, match="may not have been run"):
        mc.summary(mcmc)
    mcmc.run(KEY)
    by_chain = mcmc.get_samples(group_by_chain=True)
    plain = mc.summary(np.dstack([by_chain["a"], by_chain["b"]]))
    for x in (
        mcmc,
        by_chain,
        jax.numpy.dstack([by_chain["a"], by_chain["b"]]),
        az.from_numpyro(mcmc),
    ):
        assert_allclose(mc.summary(x), plain, rtol=1e-9)
    assert_allclose(mc.summary(mcmc.get_samples())["mean"], plain["mean"])


@pytest.mark.parametrize(
    ("chains", "method"), [(1, "parallel"), (2, "sequential"), (2, "vectorized")]
)
def test_numpyro_keeps_every_round(chains, method):
    mcmc = mcmc_of(normal, chains, method)
    with pytest.warns(mc.ConvergenceWarning, match="max_draws"):
        mc.run_until(mcmc, KEY, max_draws=2200)
    first = mcmc.get_samples(group_by_chain=True)["a"]
    assert first.size == 2000
    verdict = mc.run_until(mcmc, None)
    assert verdict.precise
    assert_allclose(verdict.table.iloc[:, :4], mc.summary(mcmc).iloc[:, :4], rtol=1e-7)
    assert_allclose(mc.summary(az.from_numpyro(mcmc, log_likelihood=False)), mc.summary(mcmc))
    assert (mcmc.get_samples(group_by_chain=True)["a"][:, : first.shape[1]] == first).all()
    mcmc.run(KEY)
    assert mcmc.get_samples()["a"].size == 500 * chains


@pytest.mark.parametrize(
    ("fields", "unchecked"), [((), ("energy", "log density")), (("potential_energy",), ("energy",))]
)
def test_numpyro_has_its_log_density_checked_if_it_was_kept(fields, unchecked):
    mcmc = mcmc_of(normal)
    verdict = mc.run_until(mcmc, KEY, eps=0.1, extra_fields=fields)
    assert verdict.unchecked == mc.diagnose(mcmc).unchecked == unchecked


def test_a_funnel_ends_the_run():
    with pytest.warns(mc.ConvergenceWarning, match="more would not help"):
        assert not mc.run_until(mcmc_of(funnel), KEY).ok


@pytest.fixture
def model():
    with pm.Model(coords={"k": ["a", "b"]}) as model:
        mu = pm.Normal("mu", dims="k")
        pm.Gamma("sigma", 20, 20)
        pm.Deterministic("c", mu[:, None] * (mu + 3), dims=("k", "k"))
        yield model


@pytest.mark.parametrize("cores", [1, 2])
def test_pymc_stops_with_enough(model, cores):
    monitor = mc.Monitor(eps=0.1, multivariate=False)
    idata = pm.sample(
        50_000,
        tune=500,
        chains=2,
        cores=cores,
        callback=monitor.callback,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    assert monitor.done
    assert "log density" not in monitor.diagnose().unchecked + mc.diagnose(idata).unchecked
    assert list(monitor.result().est.parameter.values[:3]) == ["mu[0]", "mu[1]", "sigma"]
    assert 1 <= mc.ess(idata).to_dataarray().min() / mc.min_ess(1, eps=0.1) * 1.03 < 1.5


def test_watching_nutpie(model, tmp_path):
    (path := tmp_path / "run.zarr").mkdir()
    options = {"draws": 8000, "chains": 2, "seed": 1, "progress_bar": False}
    options["zarr_store"] = nutpie.zarr_store.LocalStore(str(path))
    compiled, watcher = (
        nutpie.compile_pymc_model(model),
        Watcher([str(path)], {}, Goal(multivariate=False)),
    )
    sampling = threading.Thread(target=nutpie.sample, args=(compiled,), kwargs=options)
    sampling.start()
    while sampling.is_alive() or not watcher.poll():
        watcher.poll()
    table = mc.summary(path)
    assert sorted(table.index)[:4] == ["c[a, a]", "c[a, b]", "c[b, a]", "c[b, b]"]
    assert (len(table), watcher.events) == (7, [])
    assert watcher.monitor.diagnose().unchecked == mc.diagnose(path).unchecked == ()
    assert_allclose(watcher.monitor.result().se, table["mcse_mean"], rtol=1e-7)


@pytest.mark.skipif(pm.__version__ < "6", reason="PyMC 5 cannot write with zarr 3")
def test_the_divergences_of_a_zarr_trace_block(tmp_path):
    path, monitor = tmp_path / "run.zarr", mc.Monitor(eps=1e-3, ignore="divergences")
    with pm.Model():
        sigma = pm.LogNormal("sigma", 0, 1)
        pm.Potential("wall", pm.math.switch(sigma < 3, 0, -np.inf))  # To meet it is to diverge.
        pm.Bernoulli("coin", 0.5)  # It takes a second step method.
        trace = ZarrTrace(store=zarr.storage.LocalStore(path), draws_per_chunk=100)
        options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
        pm.sample(1000, tune=300, trace=trace, callback=monitor.callback, **options)
    statistics = zarr.open_group(path, mode="r")["sample_stats"]
    [flags] = (array[:] for name, array in statistics.arrays() if name.endswith("__diverging"))
    assert flags.sum() > 10
    for verdict in (mc.diagnose(path), mc.diagnose(trace), monitor.diagnose()):
        assert divergences_in(verdict) == flags.sum()
        assert {"sigma"} == {label for label in verdict.table.index if "sigma" in label}
    assert not mc.diagnose(path).ok
    assert mcmcse("watch", path, "--eps", 0.5, "--timeout", 0).code == 3


def test_the_data_frame_of_a_run_that_diverged(tmp_path):
    kernel = NUTS(funnel, target_accept_prob=0.3)
    mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False)
    mcmc.run(KEY)
    idata = az.from_numpyro(mcmc, log_likelihood=False)
    count = mcmc.get_extra_fields()["diverging"].sum()
    assert divergences_in(mc.diagnose(idata)) == count > 0
    if hasattr(idata, "to_dataframe"):  # ArviZ 1.x has none.
        idata.to_dataframe().to_csv(tmp_path / "run.csv")
        for x in (idata.to_dataframe(), tmp_path / "run.csv"):
            assert divergences_in(mc.diagnose(x)) == count


@pytest.mark.skipif(az.__version__ < "1", reason="ArviZ 0.x does not keep the maximum depth")
def test_the_tree_depth_as_arviz_spells_it():
    mcmc = MCMC(NUTS(normal, max_tree_depth=1), num_warmup=100, num_samples=500, progress_bar=False)
    mcmc.run(KEY, extra_fields=("num_steps",))
    assert "tree-depth" in kinds_in(az.from_numpyro(mcmc, log_likelihood=False))


def test_the_divergences_within_a_gibbs_kernel():
    def with_a_coin():
        funnel()
        numpyro.sample("coin", dist.Bernoulli(0.5))

    kernel = DiscreteHMCGibbs(NUTS(with_a_coin))
    mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False)
    mcmc.run(KEY)
    assert "hmc_state.diverging" in reading(mcmc).warned
    mcmc.run(KEY, extra_fields=("hmc_state.diverging",))
    count = mcmc.get_extra_fields()["hmc_state.diverging"].sum()
    assert divergences_in(mc.diagnose(mcmc)) == count > 0
    with pytest.warns(mc.ConvergenceWarning):
        assert divergences_in(mc.run_until(mcmc, KEY, max_draws=5000))


def test_numpyro_goes_on_from_a_run_with_extra_fields():
    mcmc = mcmc_of(normal)
    mcmc.run(KEY, extra_fields=("potential_energy", "num_steps"))
    verdict = mc.run_until(mcmc, None)
    assert verdict.precise
    assert len(mcmc.get_extra_fields()["num_steps"]) == verdict.draws > 1000


def test_zeus_runs_until_it_is_precise():
    sampler = zeus.EnsembleSampler(10, 2, lambda x: -(x @ x) / 2, verbose=False)
    verdict = mc.run_until(sampler, np.random.default_rng(0).normal(size=(10, 2)), eps=0.1)
    chain = sampler.get_chain()[verdict.burn :]
    assert (verdict.precise, verdict.draws) == (True, chain[..., 0].size)
    assert_allclose(verdict.table["mean"], chain.mean((0, 1)))
