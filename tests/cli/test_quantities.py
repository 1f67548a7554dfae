import io

import numpy as np
import pandas as pd
import pytest

import mcmcse_dask as mc
from tests.support import labelled, mcmcse, store


@pytest.fixture
def run(chains, tmp_path):
    x = labelled(chains + 7).assign(w=(("chain", "draw"), 0.3 * chains[..., 0]))
    return store(x, tmp_path / "run.zarr")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--mcse-sd --hdi 0.9", {"mcse_sd": True, "hdi": 0.9}),
        ("--log-weights w --mcse-sd", {"log_weights": "w", "mcse_sd": True}),
        ("--circular x", {"circular": ["x"]}),
        ("--circular x[0]=8,w", {"circular": {"x[0]": 8, "w": 2 * np.pi}}),
    ],
)
def test_flags_give_what_the_library_does(run, flags, options, tmp_path):
    out = mcmcse("summary", run, *flags.split(), "--format", "csv").out
    table = pd.read_csv(io.StringIO(out), index_col=0)
    pd.testing.assert_frame_equal(
        table, mc.summary(run, **options), check_names=False, check_index_type=False
    )
    assert mcmcse("summary", run, *flags.split()).code == 0
    assert mcmcse("report", run, *flags.split(), "-o", tmp_path / "r.html").code == 0


def test_a_job_takes_them(run, tmp_path):
    (tmp_path / "job.yaml").write_text(
        f"""format_version: 1
inputs: {{paths: [{run}]}}
selection: {{log_weights: w, circular: {{x: 30}}}}
analyses:
  - {{kind: summary, output: {tmp_path}/s.csv, mcse_sd: true}}
  - {{kind: cov, output: {tmp_path}/c.nc, transform: ["r=x[0]/x[1]"]}}
"""
    )
    assert (outcome := mcmcse("run", tmp_path / "job.yaml")).code == 0, outcome.err
    table = pd.read_csv(tmp_path / "s.csv", index_col=0)
    np.testing.assert_allclose(
        table, mc.summary(run, log_weights="w", circular={"x": 30}, mcse_sd=True)
    )
    assert mc.load_result(tmp_path / "c.nc").est.item() == pytest.approx(
        table["mean"].iloc[0] / table["mean"].iloc[1]
    )


def test_a_formula_of_the_means(run, tmp_path):
    formulas = ["--transform", "r=log(x[0] / x[1])", "--transform", "-x[2]**2"]
    assert mcmcse("cov", run, *formulas, "-o", tmp_path / "f.nc").code == 0
    expected = mc.mcse_multi(run, var_names="x").transform(
        lambda m: [np.log(m[0] / m[1]), -(m[2] ** 2)]
    )
    np.testing.assert_allclose(mc.load_result(tmp_path / "f.nc").se, expected.se, rtol=0.02)


@pytest.mark.parametrize(
    "formula", ["y", "x[0] +", "print(1)", "9**9**9**9", "-" * 499 + "y", "1+" * 900]
)
def test_a_bad_formula_is_refused(run, formula, tmp_path):
    outcome = mcmcse("cov", run, f"--transform={formula}", "-o", tmp_path / "f.nc")
    assert outcome.code == 2
    assert not (tmp_path / "f.nc").exists()
