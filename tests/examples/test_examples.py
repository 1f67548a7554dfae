"""The samplers: every step replays from its record, and the closed forms hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask import examples

BETA, START = 1 / np.array([1, 2, 5]), [[0.5, 1.0], [2.0, -1.0]]


def log_density(x):
    return np.where(x[..., 0] > 0, -x[..., 0] - x[..., 1] ** 2 / 2, -np.inf)


def replay_walk(debug, beta):
    """The states after each Metropolis update, from the record's random numbers."""
    state = debug["state"].values
    proposal = state + 0.7 * debug["normal"].values / np.sqrt(beta)[..., None]
    ratio = beta * (log_density(proposal) - log_density(state))
    assert_allclose(debug["proposal"], proposal)
    assert_allclose(debug["log_ratio"], ratio)
    assert_array_equal(debug["accepted"], np.log(debug["uniform"]) < ratio)
    assert_array_equal(state[:, 1:], debug["result"][:, :-1])
    return np.where(debug["accepted"].values[..., None], proposal, state)


def test_metropolis_replays():
    tree = examples.metropolis(log_density, START, scale=0.7, draws=300, debug=True)
    assert_allclose(tree["posterior"]["x"], replay_walk(tree["debug"], np.ones(1)))
    assert_allclose(mc.acceptance_rate(tree), tree["debug"]["accepted"][:, 1:].mean("step"))


def test_parallel_tempering_replays():
    tree = examples.parallel_tempering(
        log_density, START, 1 / BETA, scale=0.7, draws=300, debug=True
    )
    debug = {name: values.values for name, values in tree["debug"].items()}
    states = replay_walk(tree["debug"], BETA)
    for at in np.ndindex(2, 300):
        pair = debug["swap_level"][at] + np.arange(2)
        ratio = BETA[pair] @ (log_density(states[at][pair[::-1]]) - log_density(states[at][pair]))
        assert debug["swap_log_ratio"][at] == pytest.approx(ratio)
        assert debug["swap_accepted"][at] == (np.log(debug["swap_uniform"][at]) < ratio)
        states[at][pair] = states[at][pair[::-1] if debug["swap_accepted"][at] else pair]
    assert_allclose(debug["result"], states)
    assert_allclose(tree["posterior"]["x"], states[:, :, 0])


def test_serial_tempering_replays():
    weights = np.array([0, -0.5, -1])
    tree = examples.serial_tempering(
        log_density, START, 1 / BETA, log_weights=weights, scale=0.7, draws=300, debug=True
    )
    debug = tree["debug"]
    level, to = debug["level"].values, debug["jump_level"].values
    states = replay_walk(debug, BETA[level])
    ratio = (BETA[to] - BETA[level]) * log_density(states) + weights[to] - weights[level]
    assert_allclose(debug["jump_log_ratio"], ratio, atol=1e-12)
    after = np.where(np.log(debug["jump_uniform"]) < ratio, to, level)
    assert_array_equal(after[:, :-1], level[:, 1:])
    assert_allclose(tree["posterior"]["x"][0].dropna("draw"), states[0, after[0] == 0])


@pytest.mark.parametrize(
    "sampler", [examples.metropolis, examples.parallel_tempering, examples.serial_tempering]
)
@pytest.mark.filterwarnings("ignore::mcmcse_dask.InputWarning")
def test_each_sampler_finds_the_mean(sampler):
    fit = mc.mcse(
        sampler(lambda x: -x[0] if x[0] > 0 else -np.inf, [[1.0]] * 4, scale=2, draws=8000)
    )
    assert abs(fit.est - 1) < 4 * fit.se


def test_gibbs_has_its_sigma():
    tree = examples.gibbs(0.8, chains=200, draws=3000)
    fit = mc.mcse_multi(tree)
    assert_allclose(fit.cov, tree["truth"]["cov"], rtol=0.15)
    assert_allclose(fit.sample_cov, tree["truth"]["sample_cov"], rtol=0.02)


def test_var1_is_seamless_across_its_chunks():
    x = examples.var1(np.full(4096, 0.99), chains=1, draws=800)["posterior"]["x"]
    assert len(x.chunks[1]) > 3
    values = x.values[0]
    assert_allclose((values[1:] - 0.99 * values[:-1]).var(1), 1 - 0.99**2, rtol=0.12)
    assert_allclose(values.var(1), 1, rtol=0.12)
