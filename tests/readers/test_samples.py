"""Real sampler output. These tests alone skip when it is absent."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask import examples
from tests.support import mcmcse

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")


@pytest.mark.parametrize(
    ("path", "chains", "draws", "parameters"),
    [
        ("cmdstan/warmup_old", 4, 400, 28),
        ("cmdstan/thin_old", 1, 100, 1),
        ("cmdstan/tuples", 1, 1000, 19),
        ("cmdstan/multidim_nan_fixedparam/fixed_param_sample.csv", 1, 100, 83),
        ("cmdstan/multidim_nan_fixedparam/no_param_hmc_sample.csv", 1, 100, 83),
        ("cmdstan/multidim_nan_fixedparam/multidim_vars.csv", 1, 20, 63),
        ("coda/jags_2chains/CODAchain2.txt", 2, 10_000, 2),
        ("coda/line_mamba/line1.ind", 2, 400, 3),
        ("getdist/getdist_plain", 2, 56_994, 5),
        ("getdist/cobaya_small", 2, 11_289, 2),
        ("tracelog/beast1_braces", 1, 11, 9),
        ("tracelog/beast2_tracerer", 1, 11, 8),
        ("tracelog/revbayes_gtr", 2, 11, 57),
        ("cosmosis/emcee", 64, 25_600, 5),
        ("json/posteriordb", 10, 10_000, 10),
        ("r/mcmc_list", 3, 10_500, 12),
        ("runs/surgical.npz", 4, 4000, 15),
        ("table/walker_column", 20, 12_000, 5),
    ],
)
def test_shapes(samples, path, chains, draws, parameters):
    fit = mc.mcse(samples / path)
    assert (fit.nchains, fit.nsim, len(fit.est)) == (chains, draws, parameters)


@pytest.mark.parametrize(
    ("path", "label", "column", "value"),
    [
        ("cosmosis/emcee", "cosmological_parameters--omega_m", "mean", "0.294714"),
        ("nested/multinest", "x[2]", "mean", "174.0343"),
        ("nested/anesthetic", "x0", "sd", "0.0998"),
        ("json/bilby", "theta_0", "mean", "0.421596"),
        ("r/mcmc_list", "alpha[1]", "mean", "-9.77503"),
    ],
)
def test_known_values(samples, path, label, column, value):
    found = mc.summary(samples / path).loc[label, column]
    assert f"{found:.{len(value.partition('.')[2])}f}" == value


def test_the_weights_of_multinest(samples):
    weights = np.exp(mc.open_draws(samples / "nested/multinest")["log_weight"].values)
    assert round(weights.sum() ** 2 / (weights**2).sum()) == 1778


def test_the_chains_of_cosmosis_have_names(samples):
    verdict = mc.diagnose(samples / "cosmosis/metropolis")
    assert verdict.chains == 2
    assert all("--" in label for label in verdict.table.index)


def test_the_dead_points_of_polychord(samples):
    with pytest.raises(mc.InputError, match=r"anesthetic\.read_chains"):
        mc.open_draws(samples / "nested/polychord")


def test_stansummary(samples):
    folder = samples / "cmdstan/bern_4chains"
    expected = pd.read_csv(next(folder.glob("*stansummary.csv")), comment="#", index_col=0)
    assert_allclose(
        mc.summary(folder).loc["theta", ["mean", "sd", "rhat_split"]],
        expected.loc["theta", ["Mean", "StdDev", "R_hat"]],
        rtol=1e-9,
    )


def test_rank_diagnostics_of_posterior(samples):
    folder = samples / "cmdstan/blocker_old"
    expected = pd.read_csv(folder / "reference_posterior.csv")[
        ["rhat_rank", "ess_bulk", "ess_tail"]
    ]
    assert_allclose(
        mc.summary(folder, rank=True)[["r_hat", "ess_bulk", "ess_tail"]], expected, rtol=1e-8
    )


def test_unconverged_chains(samples):
    outcome = mcmcse("summary", samples / "cmdstan/mix_unconverged")
    assert "The chains disagree on mu[1], mu[2], sigma[1], sigma[2], theta" in outcome.err
    assert mc.multi_ess(samples / "cmdstan/mix_unconverged") < 5


@pytest.mark.parametrize(
    ("name", "message"), [("variational", "not from a Markov chain"), ("no_samples", "no draws")]
)
def test_refusals(samples, name, message):
    with pytest.raises(mc.InputError, match=message):
        mc.open_draws(samples / f"cmdstan/not_mcmc/bernoulli_{name}.csv")


@pytest.mark.parametrize(
    "pattern", ["warmup_old/*", "multidim*/multidim_vars.csv", "blocker_old/blocker*"]
)
def test_stan_elements(samples, pattern):
    paths = sorted(map(str, (samples / "cmdstan").glob(pattern)))
    ours = mc.open_draws(paths)
    columns = pd.concat(
        pd.read_csv(path, comment="#").tail(ours.sizes["draw"]) for path in paths
    ).mean()
    for label, mean in mc.summary(ours)["mean"].items():
        assert mean == pytest.approx(
            columns[label.replace("[", ".").replace(", ", ".").rstrip("]")]
        )
    if hasattr(az, "from_cmdstan"):
        for name, theirs in az.from_cmdstan(paths).posterior.items():
            assert_allclose(
                ours[name].mean(("chain", "draw")),
                theirs[:, -ours.sizes["draw"] :].mean(("chain", "draw")),
            )


def test_weights_count(samples):
    rows = np.concatenate(
        [np.loadtxt(path) for path in (samples / "getdist/getdist_plain").glob("*.txt")]
    )
    assert_allclose(
        mc.mcse(samples / "getdist/getdist_plain").est, np.average(rows[:, 2:], 0, rows[:, 0])
    )


def test_centered_eight(samples):
    path = samples / "netcdf/arviz_example_data/centered_eight.nc"
    assert "theta[Choate]" in mcmcse("summary", path).out
    ours, theirs = (
        mc.summary(path, rank=True),
        az.summary(xr.load_dataset(path, group="posterior"), round_to="none"),
    )
    for column in ("ess_bulk", "ess_tail", "r_hat"):
        assert_allclose(ours[column], theirs.loc[ours.index, column].astype(float), rtol=1e-8)


def test_the_weibull_likelihood(samples):
    table = pd.read_csv(samples / "stanford2.csv")
    assert examples.weibull_log_likelihood(
        table["time"], table["status"], 0.5, 1000
    ) == pytest.approx(-873.3299, abs=1e-4)


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("netcdf/arviz_example_data/centered_eight.nc", "divergences"),
        ("cmdstan/mix_unconverged", "chains-disagree"),
        ("tracelog/beast1_braces", "too-short"),
        ("tracelog/beast2_tracerer", "too-short"),
        ("getdist/cobaya_small", "burn-in"),
        ("cmdstan/bern_4chains", None),
    ],
)
def test_verdicts(samples, path, kind):
    verdict = mc.diagnose(samples / path)
    assert next((problem.kind for problem in verdict.problems), None) == kind
    assert (verdict.draws_needed is not None) == (kind in ("too-short", None))


def test_the_divergences_of_centered_eight_point_at_tau(samples):
    path = samples / "netcdf/arviz_example_data/centered_eight.nc"
    problem, count = (
        mc.diagnose(path).problems[0],
        xr.load_dataset(path, group="sample_stats")["diverging"].sum(),
    )
    assert (problem.parameters, problem.message.split()[0]) == (("tau",), str(count.item()))
