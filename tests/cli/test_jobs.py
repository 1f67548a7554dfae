import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_cli import jobs
from mcmcse_dask.engine import running
from tests.support import labelled, mcmcse, store

CONFIGS = Path(__file__).parents[2] / "configs"
JOB = "format_version: 1\ninputs: {paths: run.zarr}\nanalyses:\n- {kind: summary, output: s.csv}\n"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_run(tmp_path, monkeypatch, chains):
    monkeypatch.chdir(tmp_path)
    store(labelled(chains), "run.zarr", group="posterior")


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.name)
def test_every_example_is_valid(path):
    assert jobs.load(path).analyses


def test_the_laptop_example(chains):
    assert mcmcse("run", CONFIGS / "laptop.yaml").code == 0
    assert_allclose(pd.read_csv("summary.csv")["mcse_mean"], mc.mcse(chains, burn=0.1).se)
    assert_allclose(mc.load_result("cov.nc").cov, mc.mcse_multi(chains, burn=0.1).cov)
    record = json.loads(Path("laptop.record.json").read_text())["analyses"][0]
    assert (
        record["options"]["burn"],
        record["input"]["draws"],
        record["versions"]["mcmcse-dask"],
    ) == (0.1, 10_800, mc.__version__)


def test_the_example_of_rs_numbers(chains):
    pd.DataFrame(chains[0], columns=list("abc")).to_csv("chain.csv")
    assert mcmcse("run", CONFIGS / "like-r.yaml").code == 0
    assert_allclose(
        mc.load_result("cov.nc").cov, mc.mcse_multi(chains[0], size="mcmcse", repair="plain").cov
    )


def test_the_slurm_script():
    script = mcmcse("run", CONFIGS / "slurm.yaml", "--check").out
    for line in (
        "#SBATCH -p normal",
        "#SBATCH --cpus-per-task=8",
        "#SBATCH -t 01:00:00",
        "dask_worker",
    ):
        assert line in script


def test_analyses_share_their_reads(monkeypatch):
    passes, one_pass = [], running._one_pass
    monkeypatch.setattr(running, "_one_pass", lambda *a: passes.append(1) or one_pass(*a))
    Path("job.yaml").write_text(
        JOB + "- {kind: cov, output: c.nc}\n- {kind: summary, output: s.json}\ncheckpoint: false"
    )
    assert (mcmcse("run", "job.yaml").code, len(passes)) == (0, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JOB + "selection: {brun: 5}", "Did you mean 'burn'"),
        (JOB + "clutser: {}", "Did you mean 'cluster'"),
        (JOB + "- {kind: cov, output: c.nc, metod: bm}", "Did you mean 'method'"),
        (JOB + "- {kind: cov, output: c.nc, method: ar}", "Unknown method 'ar'"),
        (JOB + "- {kind: report, output: s.csv}", "same output"),
        (JOB + "selection: {thin: often}", "selection.thin must be int"),
        (JOB + "inputs: {paths: other}", "line 5: the key 'inputs' is repeated"),
        (
            JOB + "queue: {system: slurm, cores: 1, memory: 1GB, waltime: 1}",
            "Did you mean 'walltime'",
        ),
        (JOB + "x: !!python/name:os.getcwd", "could not determine a constructor"),
        (JOB.replace("version: 1", "version: 2"), "Upgrade"),
        ("", "format_version"),
        ("a: [", "job.yaml"),
    ],
)
def test_a_bad_job_is_refused_before_it_starts(text, message):
    Path("job.yaml").write_text(text)
    outcome = mcmcse("run", "job.yaml")
    assert (outcome.code, outcome.err.count("\n"), message in outcome.err) == (2, 1, True), (
        outcome.err
    )
    assert not Path("s.csv").exists()
