"""One verdict, from every command."""

import json
from pathlib import Path

import numpy as np
import pytest

import mcmcse_dask as mc
from benchmarks.runs import BROKEN
from tests.support import ar1, labelled, mcmcse, store


@pytest.fixture(autouse=True)
def _runs(tmp_path, monkeypatch, chains):
    monkeypatch.chdir(tmp_path)
    store(labelled(chains), "sound.zarr")
    store(labelled(BROKEN["long burn-in"](np.random.default_rng(0))), "early.zarr")


@pytest.mark.parametrize("command", ["diagnose", "summary", "report", "watch --timeout 0"])
def test_every_command_closes_with_the_verdict(command):
    outcome = mcmcse(*command.split(), "early.zarr")
    assert outcome.out.endswith(f"{mc.diagnose('early.zarr')}\n")


@pytest.mark.parametrize("command", ["diagnose", "summary", "report"])
@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("early.zarr", 0),
        ("early.zarr --require-sound", 3),
        ("early.zarr --require-precision --eps 0.5", 3),
        ("early.zarr --require-precision --burn auto", 0),
        ("early.zarr --require-sound --ignore drift,burn-in", 0),
        ("sound.zarr --require-sound", 0),
        ("sound.zarr --require-precision", 3),
        ("sound.zarr --ignore nonsense", 2),
        ("sound.zarr --burn some", 2),
    ],
)
def test_exit_codes(command, arguments, code):
    assert mcmcse(command, *arguments.split()).code == code


def test_watch_drops_the_burn_in_and_stops():
    outcome = mcmcse("watch", "early.zarr", "--burn", "auto", "--timeout", 0, "--state", "state")
    assert (outcome.code, f"first {mc.diagnose('early.zarr').burn:,} draws" in outcome.out) == (
        0,
        True,
    )
    assert (
        mcmcse("watch", "early.zarr", "--burn", "auto", "--timeout", 0, "--state", "state").code
        == 0
    )


def test_json_and_a_job():
    expected = mc.diagnose("early.zarr").to_dict()
    shown = json.loads(mcmcse("diagnose", "early.zarr", "--format", "json").out)
    job = "format_version: 1\ninputs: {paths: early.zarr}\nrequire_sound: true\nanalyses:\n"
    outputs = {"d.json": "diagnose", "d.txt": "diagnose", "s.json": "summary"}
    Path("job.yaml").write_text(
        job + "".join(f"- {{kind: {k}, output: {o}}}\n" for o, k in outputs.items())
    )
    assert [mcmcse("run", "job.yaml").code for _ in range(2)] == [3, 3]
    for found in (
        shown,
        json.loads(Path("d.json").read_text()),
        json.loads(Path("s.json").read_text())["verdict"],
    ):
        assert (found["problems"], found["burn"]) == (expected["problems"], expected["burn"])
    assert expected["text"] in Path("d.txt").read_text()


def test_a_sound_wide_run_raises_no_warning():
    x = ar1([0.3] * 300, 4, 1000)
    np.save("wide.npy", np.concatenate([x, x[..., :1], 0 * x[..., :1]], axis=2))
    for command in ("diagnose", "summary"):
        outcome = mcmcse(command, "wide.npy", "--require-sound")
        assert (outcome.code, outcome.err, "positive definite" in outcome.out) == (0, "", False)
