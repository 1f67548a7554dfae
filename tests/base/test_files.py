"""Only an earlier output of the same kind is ever replaced."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcmcse_dask as mc
from tests.support import labelled, mcmcse, store


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch, chains):
    monkeypatch.chdir(tmp_path)
    data = labelled(chains)
    for name in ("run.zarr", "other.zarr"):
        store(data, name, group="posterior")
    data.to_netcdf("other.nc", engine="h5netcdf")
    np.savez("other.npz", x=chains)
    pd.DataFrame(chains[0]).to_csv("other.csv")
    Path("other.html").write_text("<title>Mine</title>")
    Path("other.json").write_text('{"mine": 1}')
    Path("link.nc").symlink_to("other.nc")
    return tmp_path


@pytest.mark.parametrize(
    "target",
    ["run.zarr", "run.zarr/posterior", "other.nc", "link.nc", "other.npz", "other.csv", "."],
)
def test_save_refuses_what_is_not_its_own(folder, target):
    before, monitor = contents(folder), mc.Monitor()
    for save in (mc.mcse("run.zarr").save, monitor.save):
        with pytest.raises(mc.InputError, match="is not an earlier mcmcse-dask"):
            save(target)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "arguments",
    [
        "cov run.zarr -o other.zarr",
        "cov run.zarr -o other.nc",
        "summary run.zarr -o other.csv",
        "summary run.zarr -o other.json",
        "report run.zarr -o other.html",
        "convert run.zarr other.zarr --force",
        "watch run.zarr --state other.npz --timeout 0",
        "run job.yaml",
    ],
)
def test_commands_refuse_what_is_not_their_own(folder, arguments):
    job = "format_version: 1\ninputs: {paths: run.zarr}\nanalyses: [{kind: summary, output: s.csv}]"
    Path("job.yaml").write_text(f"{job}\nrecord: other.json")
    before, outcome = contents(folder), mcmcse(*arguments.split())
    assert (outcome.code, "is not an earlier" in outcome.err) == (2, True)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "arguments",
    [
        "cov -o out.zarr",
        "cov -o out.nc",
        "summary -o out.csv",
        "summary -o out.json",
        "report -o out.html",
        "convert out.zarr --force",
    ],
)
def test_an_empty_file_and_an_earlier_output_are_replaced(folder, arguments):
    command, *rest = arguments.split()
    Path(next(word for word in rest if word.startswith("out."))).touch()
    assert [mcmcse(command, "run.zarr", *rest).code for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("name", ["fit.zarr", "fit.nc"])
def test_a_result_to_which_draws_were_added_is_kept(folder, chains, name):
    mc.mcse(chains).save(name)
    if name.endswith(".zarr"):
        store(labelled(chains), name, group="posterior", mode="a")
    else:
        labelled(chains).to_netcdf(name, mode="a", group="posterior", engine="h5netcdf")
    with pytest.raises(mc.InputError, match="is not an earlier"):
        mc.mcse(chains).save(name)


def test_a_pipe_is_not_replaced(folder, chains):
    os.mkfifo("pipe.nc")
    with pytest.raises(mc.InputError, match="is not an earlier"):
        mc.mcse(chains).save("pipe.nc")


@pytest.mark.parametrize(
    "command", ["convert run.zarr out.zarr --force", "cov run.zarr -o out.zarr"]
)
def test_a_store_to_which_a_file_was_added_is_kept(folder, command):
    assert mcmcse(*command.split()).code == 0
    Path("out.zarr/notes.txt").write_text("mine")
    assert (mcmcse(*command.split()).code, Path("out.zarr/notes.txt").read_text()) == (2, "mine")
