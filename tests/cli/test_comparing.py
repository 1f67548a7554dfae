"""`mcmcse loo` and `mcmcse agree`, and the same in job files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcmcse_dask as mc
from benchmarks.loo import Regression
from tests.support import mcmcse, store

MODEL = Regression(100)


def write(name, seed, shrunk=1.0, chains=4):
    beta = shrunk * MODEL.draws(np.random.default_rng(seed), 0, (chains, 500))
    for group, variable in {
        "posterior": {"beta": (("chain", "draw", "k"), beta)},
        "log_likelihood": {"y": (("chain", "draw", "i"), MODEL.log_likelihood(beta))},
    }.items():
        store(xr.Dataset(variable), name, group=group, mode="a")


@pytest.fixture(autouse=True)
def _runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.zarr", 0)
    write("b.zarr", 1, 0.5)
    write("c_1.zarr", 2, chains=1)
    write("c_2.zarr", 3, chains=1)


def test_loo_prints_saves_and_compares_what_it_saved():
    outcome = mcmcse("loo", "a.zarr", "--burn", 100, "--require-sound", "-o", "a.nc")
    fit = mc.loo("a.zarr", burn=100)
    assert outcome.code == 0
    assert outcome.out.splitlines()[0].endswith("4 chains of 400 draws, 100 observations.")
    assert outcome.out.splitlines()[1:] == fit.lines() == mc.load_result("a.nc").lines()
    assert "a.nc predicts better than b.zarr" in mcmcse("loo", "b.zarr", "--against", "a.nc").out


@pytest.mark.parametrize(
    ("against", "models"),
    [
        (["--against", "c_1.zarr", "c_2.zarr"], {"c_*.zarr"}),
        (["--against=c_1.zarr", "c_2.zarr", "--against", "b.zarr"], {"c_*.zarr", "b.zarr"}),
        (["--against", "b.zarr", "c_*.zarr"], {"c_*.zarr", "b.zarr"}),
    ],
)
def test_the_paths_after_against_never_join_the_first_model(against, models):
    whole = json.loads(mcmcse("loo", "a.zarr", *against, "--format", "json").out)
    assert whole["input"]["chains"] == 4
    assert {row["model"] for row in whole["comparison"]["rows"]} == {"a.zarr", *models}
    assert whole["models"]["c_*.zarr"]["elpd"] == mc.loo("c_*.zarr").elpd


def test_loo_fails_only_when_soundness_is_required():
    assert mcmcse("loo", "a.zarr", "--burn", 480).code == 0
    outcome = mcmcse("loo", "a.zarr", "--burn", 480, "--require-sound")
    assert outcome.code == 3
    assert "the run is not sound" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("--with c_1.zarr c_2.zarr", 0, "The runs agree."),
        ("--with c_1.zarr c_2.zarr --within 0.1", 3, "within=0.1 is not met"),
        ("--with b.zarr --quantiles 0.5 -o out.txt", 3, "The runs differ in beta["),
        ("--with b.zarr --burn 480", 3, "Neither run is sound"),
        ("--known known.json", 3, "differs from the known values in beta[1]."),
    ],
)
def test_agree_exits_with_3_unless_they_do(arguments, code, words):
    Path("known.json").write_text('{"mean": {"beta[1]": 0e0}}')
    outcome = mcmcse("agree", "a.zarr", *arguments.split())
    assert outcome.code == code, outcome.err
    assert words in outcome.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("agree a.zarr", "either --with"),
        ("agree a.zarr --with b.zarr -o b.zarr/out.json", "overwrite the input"),
        ("agree a.zarr --known none.json", "no such file"),
        ("agree a.zarr --known a.zarr/zarr.json", "known values must look like"),
        ("loo a.zarr -o out.csv", ".nc, .zarr or .json"),
        ("loo a.zarr --against b.zarr -o b.zarr/out.nc", "overwrite the input"),
        ("loo a.zarr --against ./a.zarr", "the same files"),
        ("loo a.zarr --against b.zarr --log-likelihood z", "In a.zarr: Unknown variable 'z'"),
        ("loo a.zarr --r-eff -1", "r_eff must be"),
    ],
)
def test_bad_input(arguments, words):
    outcome = mcmcse(*arguments.split())
    assert outcome.code == 2
    assert words in outcome.err


def test_a_job_file_has_them_beside_other_analyses_and_resumes():
    analyses = [
        {"kind": "loo", "output": "loo.json", "against": ["b.zarr", ["c_1.zarr", "c_2.zarr"]]},
        {"kind": "summary", "output": "summary.csv"},
        {"kind": "agree", "output": "agree.json", "with": "c_*.zarr", "quantiles": [0.5]},
        {"kind": "loo", "output": "loo.nc", "r_eff": 1},
    ]
    job = {"format_version": 1, "inputs": {"paths": "a.zarr"}, "analyses": analyses}
    Path("job.yaml").write_text(json.dumps(job))
    assert mcmcse("run", "job.yaml").code == 0
    first = Path("loo.json").read_text()
    assert mcmcse("run", "job.yaml").err.count("spared 100.0%") == 7
    assert Path("loo.json").read_text() == first
    ranking, table, agreement, fit = mc.run_job(job)
    assert isinstance(ranking, pd.DataFrame)
    assert (ranking.index[-1], len(table), agreement.ok) == ("b.zarr", 3, True)
    assert fit.elpd == mc.loo("a.zarr", r_eff=1).elpd == mc.load_result("loo.nc").elpd
    assert json.loads(Path("agree.json").read_text())["other_inputs"][0]["chains"] == 2
