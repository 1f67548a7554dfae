import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmcse_dask as mc
from benchmarks.derived import CASES
from tests.support import labelled, mcmcse, store


@pytest.fixture
def logs(chains):
    return 0.4 * chains[..., 0] + 700


def test_the_definitions(chains, logs):
    rows, weights = chains.reshape(-1, 3), np.exp(logs - 700).ravel()
    mean, fit = np.average(rows, 0, weights), mc.mcse_multi(chains, log_weights=logs)
    series = (weights[:, None] * (rows - mean) / weights.mean()).reshape(chains.shape)
    np.testing.assert_allclose(fit.est, mean)
    np.testing.assert_allclose(fit.cov, mc.mcse_multi(series).cov, rtol=1e-6)
    np.testing.assert_allclose(fit.sample_cov, np.cov(rows.T, aweights=weights), atol=1e-3)
    np.testing.assert_allclose(fit.ess, (fit.sd / fit.se) ** 2)
    np.testing.assert_array_equal(
        mc.mcse_q(chains, [0.1, 0.5], log_weights=logs).est,
        np.quantile(rows, [0.1, 0.5], axis=0, weights=weights, method="inverted_cdf"),
    )


def test_equal_weights_change_nothing(chains, logs):
    options = {"quantiles": [0.5], "mcse_sd": True}
    weighted = mc.summary(chains, log_weights=0 * logs, **options)
    pd.testing.assert_frame_equal(weighted.iloc[:, :-1], mc.summary(chains, **options).iloc[:, :-1])
    assert mc.multi_ess(chains, log_weights=0 * logs) == pytest.approx(mc.multi_ess(chains))


@pytest.mark.parametrize("name", ["weighted mean, target shifted", "weighted median"])
def test_errors_are_calibrated(name):
    assert 0.85 < np.sqrt(np.mean(CASES[name](np.random.default_rng(0), 150) ** 2)) < 1.15


def test_weights_follow_the_draws_that_are_kept(chains, logs, tmp_path):
    expected = mc.summary(chains[1:, 100::3], log_weights=logs[1:, 100::3], quantiles=[0.3])
    x = labelled(chains).assign(w=(("chain", "draw"), logs))
    tree = xr.DataTree.from_dict({"posterior": x[["x"]], "sample_stats": x[["w"]]})
    inputs = [(store(x, tmp_path / "x.zarr", (1, 250, 2)), "w"), (tree, "w"), (x["x"], x["w"].T)]
    for draws, given in inputs:
        with dask.config.set({"mcmcse.block-size": "4 kB"}):
            found = mc.summary(
                draws,
                log_weights=given,
                burn=100,
                thin=3,
                coords={"chain": [1, 2, 3]},
                quantiles=[0.3],
            )
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_unequal_chains_and_weights_of_zero(chains, logs):
    logs[0, :50] = -np.inf
    x, w = ([a[0], a[1, :2000]] for a in (chains, logs))
    mean = np.average(np.concatenate(x), 0, np.exp(np.concatenate(w) - 700))
    np.testing.assert_allclose(mc.mcse(x, log_weights=w).est, mean)


def test_a_few_heavy_weights_block(chains, logs):
    assert mc.diagnose(chains, log_weights=logs).ok
    verdict = mc.diagnose(chains, log_weights=2 * chains[..., 0] ** 2)
    assert verdict.problems[0].kind == "weights"
    assert verdict.draws_needed is None


def weighted_files(chains, logs, folder):
    table = pd.DataFrame(chains[0], columns=list("abc"))
    table.assign(**{".log_weight": logs[0]}).to_csv(folder / "run.csv", index=False)
    np.savetxt(folder / "cosmo_1.txt", np.c_[np.exp(logs[0] - 700), logs[0], chains[0]])
    (folder / "cosmo.paramnames").write_text("a\nb\nc\n")
    return folder / "run.csv", folder / "cosmo_1.txt"


def test_files_bring_their_weights(chains, logs, tmp_path):
    expected = mc.mcse(chains[0], log_weights=logs[0])
    for i, path in enumerate(weighted_files(chains, logs, tmp_path)):
        assert mcmcse("convert", path, tmp_path / f"{i}.zarr").code == 0
        for x in (path, mc.open_draws(path), tmp_path / f"{i}.zarr"):
            fit = mc.mcse(x, var_names=list("abc"))
            np.testing.assert_allclose([fit.est, fit.se], [expected.est, expected.se], rtol=1e-7)
        plain = mc.mcse(path, var_names=list("abc"), log_weights=False)
        np.testing.assert_allclose(plain.est, chains[0].mean(0))


@pytest.mark.parametrize(
    "call",
    [
        mc.hdi,
        mc.rhat,
        mc.geweke,
        mc.autocorr,
        mc.batch_size,
        lambda x: mc.summary(x, rank=True),
        lambda x: mc.mcse_q(x, 0.5, method="sub"),
        lambda x: mc.Monitor().update(x),
    ],
)
def test_what_cannot_take_weights_says_so(chains, logs, tmp_path, call):
    with pytest.raises(mc.InputError, match="cannot take importance weights"):
        call(mc.open_draws(weighted_files(chains, logs, tmp_path)[0]))


@pytest.mark.parametrize(
    "change",
    [np.transpose, lambda w: w * np.nan, lambda w: w * np.inf, lambda w: "w", lambda w: 1.0],
)
def test_misuse(chains, logs, change):
    with pytest.raises(mc.InputError, match="log_weights"):
        mc.mcse(chains, log_weights=change(logs))
