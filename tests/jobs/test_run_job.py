"""`run_job` from Python. tests/cli has the same jobs through the command."""

import json
import logging
import warnings
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_cli import options
from mcmcse_dask import frontend
from mcmcse_dask.engine import running
from mcmcse_dask.jobs import sections
from tests.support import labelled, mcmcse, store

INPUTS = {"paths": [Path("run.zarr")]}
HEAD = "format_version: 1\nanalyses: [{kind: summary, output: s.csv}]\n"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_run(tmp_path, monkeypatch, chains):
    monkeypatch.chdir(tmp_path)
    store(labelled(chains), "run.zarr", group="posterior")


def test_results_come_in_order_from_one_read(chains, monkeypatch):
    passes, one_pass = [], running._one_pass
    monkeypatch.setattr(running, "_one_pass", lambda *a: passes.append(1) or one_pass(*a))
    analyses = [{"kind": "cov"}, {"kind": "diagnose"}, {"kind": "summary"}]
    job = {"inputs": INPUTS, "selection": {"burn": np.int64(100)}, "analyses": analyses}
    fit, verdict, table = mc.run_job(job)
    assert len(passes) == 1
    assert_allclose(fit.cov, mc.mcse_multi(chains, burn=100).cov)
    assert verdict.headline == mc.diagnose(chains, burn=100).headline
    assert_allclose(table, mc.summary(chains, burn=100))
    assert [path.name for path in Path().iterdir()] == ["run.zarr"]


def test_a_file_and_its_mapping_write_the_same():
    text = HEAD + "inputs: {paths: run.zarr}"
    Path("job.yaml").write_text(text)
    [table] = mc.run_job("job.yaml")
    assert Path("job.record.json").exists()
    Path("s.csv").unlink()
    assert_allclose(mc.run_job(yaml.safe_load(text))[0], table, rtol=1e-10)
    assert_allclose(pd.read_csv("s.csv", index_col=0), table, rtol=1e-10)


def test_a_report_gives_its_path():
    [page] = mc.run_job({"inputs": INPUTS, "analyses": [{"kind": "report", "output": "r.html"}]})
    assert page.read_text().count("<svg") > 1


def test_problems_are_warnings_and_fail_a_requirement(chains):
    np.save("apart.npy", chains + np.arange(4)[:, None, None])
    job = {"inputs": {"paths": "apart.npy"}, "analyses": [{"kind": "summary"}]}
    with pytest.warns(mc.ConvergenceWarning, match="disagree"):
        assert not mc.run_job(job | {"require_sound": True}).requirements_met
    with warnings.catch_warnings(action="error"):
        assert not mc.run_job(job | {"analyses": [{"kind": "diagnose"}]})[0].ok
    assert mc.run_job(job | {"require_sound": True, "inputs": INPUTS}).requirements_met


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ("http://me:secret@127.0.0.1/job?sig=secret", "^http:/+127.0.0.1/job: no such job file"),
        (3, "path or a mapping"),
        ({"inputs": INPUTS, "analyses": [{"kind": "report"}]}, "needs the keys"),
        ({"inputs": INPUTS, "analyses": [{"kind": "summary", "hdi": 10**400}]}, "must be float"),
        ({"analyses": [{"kind": "cov"}]}, "needs the key 'paths'"),
        ({"inputs": {"paths": np.ones(3)}, "analyses": [{"kind": "cov"}]}, "not a ndarray"),
        ({"inputs": INPUTS, "analyses": [{"kind": "cov"}], "checkpoint": True}, "name a folder"),
        ({"inputs": INPUTS, "analyses": [{"kind": "diagnose", "rank": True}]}, "Unknown key"),
    ],
)
def test_misuse(job, message):
    with pytest.raises(mc.InputError, match=message):
        mc.run_job(job)


def test_an_empty_list_may_be_null():
    analyses = "[{kind: report, output: r, plot: null}, {kind: cov, output: c.nc, transform: }]"
    Path("job").write_text(f"format_version: 1\ninputs: {{paths: run.zarr}}\nanalyses: {analyses}")
    assert mcmcse("run", "job", "--check").code == 0


def test_what_was_written_is_told_before_a_later_failure():
    analyses = [{"kind": "summary", "output": "a.csv"}]
    analyses += [{"kind": "cov", "output": "b.nc", "transform": "a=nope"}]
    job = {"format_version": 1, "inputs": {"paths": "run.zarr"}, "analyses": analyses}
    Path("job").write_text(json.dumps(job))
    outcome = mcmcse("run", "job")
    assert (outcome.code, "Wrote a.csv" in outcome.err) == (2, True)


def test_a_cluster_leaves_the_callers_logging():
    job = {"inputs": INPUTS, "analyses": [{"kind": "cov"}], "cluster": {"scheduler_file": "none"}}
    logging.disable(logging.INFO)
    try:
        with pytest.raises(mc.InputError, match="no such scheduler file"):
            mc.run_job(job)
        assert not logging.root.isEnabledFor(logging.INFO)
        assert logging.root.manager.disable == logging.INFO
    finally:
        logging.disable(logging.NOTSET)


def aliases(template):
    """Nine levels, each of which refers nine times to the one before."""
    levels = [f"a{i}: &a{i} {template.replace('@', f'*a{i - 1}')}" for i in range(1, 10)]
    return "{a0: &a0 {k: v}, " + ", ".join(levels) + "}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (aliases("[@,@,@,@,@,@,@,@,@]"), "100,000 values"),
        (aliases("{<<: [@,@,@,@,@,@,@,@,@]}"), "100,000 values"),
        ("{a: &a " + "x" * 100_000 + ", b: [" + "*a, " * 100 + "]}", "4 MiB of text"),
        ("&a {itself: *a}", "32 levels"),
        ("[" * 5000 + "]" * 5000, "32 levels"),
        ("'" + "[" * 5000 + "]" * 5000 + "'", "32 levels"),
        ("{a: 2024-13-45}", "not valid"),
        ("{a: " + "x" * (5 << 20) + "}", "4 MiB at most"),
    ],
    ids=["lists", "merges", "text", "cycle", "deep", "deep JSON", "date", "long"],
)
def test_a_job_past_the_limits_is_refused(options, message):
    Path("job.yaml").write_text(HEAD + f"inputs: {{paths: run.zarr, storage_options: {options}}}")
    outcome = mcmcse("run", "job.yaml")
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_a_mapping_has_the_same_limits():
    nested = ["x"]
    for _ in range(20):
        nested = [nested] * 9
    with pytest.raises(mc.InputError, match="100,000 values"):
        mc.run_job({"inputs": {"paths": nested}, "analyses": [{"kind": "cov"}]})


def test_aliases_within_the_limits_work():
    analyses = "- &a {kind: summary, output: a.json, rank: true}\n- {<<: *a, output: b.json}"
    Path("job").write_text(f"format_version: 1\ninputs: {{paths: run.zarr}}\nanalyses:\n{analyses}")
    assert mcmcse("run", "job").code == 0
    assert "r_hat" in json.loads(Path("b.json").read_text())["parameters"][0]


@pytest.mark.parametrize(
    "name", ["Inputs", "Selection", "Estimator", "Table", "Precision", "Required", "Cluster"]
)
def test_the_commands_options_are_the_sections_of_a_job(name):
    of_command, of_job = (fields(getattr(module, name)) for module in (options, sections))
    # A command has no default for eps, so as to know whether a goal was named.
    defaults = [(f.name, None if f.name == "eps" else f.default) for f in of_job]
    assert [(f.name, f.default) for f in of_command] == defaults


def test_the_frontend_gives_the_same(chains):
    run, requests = frontend.Files(["run.zarr"]).open({}), [frontend.TableRequest(rank=True)]
    [findings] = frontend.run_together(
        source=run, options={}, goal=frontend.Goal(), requests=requests
    )
    assert_allclose(findings.table, mc.summary(chains, rank=True))
    assert findings.verdict == findings.verdict
    assert asdict(mc.diagnose(chains))["ok"] is True
    assert isinstance(findings.verdict, frontend.Verdict)
    assert findings.verdict.more_draws == findings.diagnosis.draws_needed
