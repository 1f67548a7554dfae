"""Only an earlier output of the same kind is ever replaced."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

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


@pytest.mark.parametrize(
    ("command", "array"),
    [
        ("convert run.zarr out.zarr --force", "posterior/mine"),
        ("convert run.zarr out.zarr --force", "posterior/k"),
        ("convert run.zarr out.zarr --force", "posterior/nested/mine"),
        ("cov run.zarr -o out.zarr", "mine"),
    ],
)
def test_a_store_to_which_an_array_was_added_is_kept(folder, command, array):
    assert mcmcse(*command.split()).code == 0
    zarr.open_group("out.zarr", use_consolidated=False).create_array(array, data=np.arange(3))
    before = contents(folder)
    assert (mcmcse(*command.split()).code, contents(folder)) == (2, before)


def test_a_result_to_which_a_variable_was_added_is_kept(folder, chains):
    mc.mcse(chains).save("fit.nc")
    labelled(chains).to_netcdf("fit.nc", mode="a", engine="h5netcdf")
    with pytest.raises(mc.InputError, match="is not an earlier"):
        mc.mcse(chains).save("fit.nc")


def test_a_checkpoint_removes_only_its_own_parts(folder):
    job = "format_version: 1\ninputs: {paths: run.zarr}\nanalyses: [{kind: summary, output: s.csv}]"
    Path("job.yaml").write_text(job)
    assert mcmcse("run", "job.yaml").code == 0
    parts = set(Path("job.checkpoint").glob("*.npz"))
    mine = [Path("job.checkpoint", name) for name in ("my_draws.npz", "a-b.npz", ".my.partial")]
    for path in mine:
        path.write_text("mine")
    Path("job.yaml").write_text(job + "\nselection: {burn: 100}")
    assert mcmcse("run", "job.yaml").code == 0
    assert all(path.read_text() == "mine" for path in mine)
    assert parts
    assert not any(part.exists() for part in parts)


OUTPUTS = ["summary -o out.csv", "diagnose -o out.json", "report -o out.html", "cov -o out.nc"]


@pytest.mark.parametrize("arguments", OUTPUTS)
def test_an_empty_folder_is_not_replaced_by_a_file(folder, arguments):
    command, flag, name = arguments.split()
    Path(name).mkdir()
    outcome = mcmcse(command, "run.zarr", flag, name)
    assert (outcome.code, "it is a folder" in outcome.err, Path(name).is_dir()) == (2, True, True)


@pytest.mark.parametrize("arguments", [*OUTPUTS, "cov -o out.zarr"])
def test_a_link_is_written_through_and_the_mode_kept(folder, arguments):
    command, flag, name = arguments.split()
    real = Path("elsewhere", name)
    real.parent.mkdir()
    Path(name).symlink_to(real)
    assert mcmcse(command, "run.zarr", flag, name).code == 0
    mode = 0o700 if real.is_dir() else 0o600
    real.chmod(mode)
    assert mcmcse(command, "run.zarr", flag, name).code == 0
    assert (Path(name).is_symlink(), real.stat().st_mode & 0o777) == (True, mode)
    assert list(real.parent.iterdir()) == [real]


@pytest.mark.parametrize("added", ["draws", "notes"])
def test_a_converted_store_that_has_grown_is_kept(tmp_path, chains, added):
    source, target = tmp_path / "x.npy", tmp_path / "new.zarr"
    np.save(source, chains)
    assert mcmcse("convert", source, target).code == 0
    assert mcmcse("convert", source, target, "--force").code == 0
    if added == "draws":
        zarr.open_array(target / "posterior/x").append(chains, axis=1)
    else:
        (target / "posterior/x/c/notes.txt").write_text("mine")
    assert mcmcse("convert", source, target, "--force").code == 2


def test_a_store_of_an_earlier_release_that_has_grown_is_kept(tmp_path, chains):
    source, target = tmp_path / "x.npy", tmp_path / "new.zarr"
    np.save(source, chains)
    for appended, code in ((0, 0), (10, 2)):
        assert mcmcse("convert", source, target, "--force").code == 0
        group = zarr.open_group(target / "posterior", use_consolidated=False)
        del group.attrs["mcmcse_arrays"]
        group["x"].append(chains[:, :appended], axis=1)
        assert mcmcse("convert", source, target, "--force").code == code
