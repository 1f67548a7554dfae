"""A checkpoint is reused only where the server vouches that a file is unchanged."""

import hashlib
import os
import shutil
import time
import zipfile
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.storage.stamp import beyond_the_path, remote_stamp
from tests import servers
from tests.support import ar1, labelled, store

pytestmark = pytest.mark.filterwarnings("error::mcmcse_dask.InputWarning")
X, Y = (ar1([0.2, 0.4], 2, 1500, seed) for seed in (0, 1))
DATE = "Sun, 09 Sep 2001 01:46:40 GMT"


def checksum(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


VOUCHING = {
    "date": lambda path, date: {"Last-Modified": date},
    "tag": lambda path, date: {"ETag": f'"{checksum(path)}"'},
}
SILENT = {"nothing": lambda path, date: {}, "weak tag": lambda path, date: {"ETag": 'W/"1"'}}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("served").mkdir()


def write(x, name, age=0):
    """Write the draws, always at the same size, as if `age` seconds ago."""
    path = Path("served", name)
    if name.endswith(".zarr"):
        encoding = {"x": {"chunks": (1, 750, 2), "compressors": None}}
        store(labelled(x), path, encoding=encoding, consolidated=True)
    elif name.endswith(".nc"):
        labelled(x).to_netcdf(path, engine="h5netcdf")
    elif name.endswith(".npz"):
        np.savez(path, x=x)
    else:
        np.savetxt(path, x.reshape(-1, 2), "%+.17e", ",", header="a,b", comments="")
    for file in [path, *path.rglob("*")]:
        os.utime(file, (time.time() - age,) * 2)


def resumes(x, expected, capsys):
    """Whether a call on `x` resumed. Either way it must give the means of `expected`."""
    table = mc.summary(x, checkpoint="parts", progress=True)
    assert_allclose(table["mean"], expected.mean((0, 1)))
    return "Resumed" in capsys.readouterr().err


@pytest.mark.parametrize("versions", SILENT)
@pytest.mark.parametrize(("name", "lists"), [("a.zarr", False), ("a.zarr", True), ("a.nc", False)])
def test_a_size_alone_allows_no_reuse(name, lists, versions, capsys):
    with servers.web("served") as server:
        server.lists, server.versions = lists, SILENT[versions]
        for x in (X, Y):
            write(x, name)
            with pytest.warns(mc.InputWarning, match="No strong ETag or date.*local copy") as told:
                assert not resumes(f"{server.url}/{name}?token=hush-hush", x, capsys)
            assert "hush" not in str(told[0].message)


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
def test_what_is_fetched_whole_is_known_by_its_contents(name, capsys):
    with servers.web("served") as server:
        server.versions = SILENT["nothing"]
        for x in (X, Y):
            write(x, name)
            assert not resumes(f"{server.url}/{name}", x, capsys)
            assert resumes(f"{server.url}/{name}", x, capsys)


@pytest.mark.parametrize("versions", VOUCHING)
@pytest.mark.parametrize(
    ("name", "open_it"), [("a.zarr", str), ("a.zarr", xr.open_zarr), ("a.nc", str)]
)
def test_a_date_or_a_tag_allows_reuse(name, open_it, versions, capsys):
    with servers.web("served") as server:
        server.versions = VOUCHING[versions]
        for x, age in ((X, 200), (Y, 100)):
            write(x, name, age)
            assert not resumes(open_it(f"{server.url}/{name}"), x, capsys)
            assert resumes(open_it(f"{server.url}/{name}"), x, capsys)


def test_a_file_that_is_rewritten_at_once(capsys):
    with servers.web("served") as server:
        for x in (X, Y, X):
            write(x, "a.zarr")
            assert not resumes(f"{server.url}/a.zarr", x, capsys)


def test_a_remote_file_that_changed_after_it_was_opened(capsys):
    with servers.web("served") as server:
        write(X, "a.nc", 200)
        opened = mc.open_draws(f"{server.url}/a.nc")
        write(Y, "a.nc", 100)
        assert not resumes(opened, Y, capsys)


def test_a_job_on_a_server_that_gives_no_date():
    with servers.web("served") as server:
        server.versions = SILENT["nothing"]
        job = {"inputs": {"paths": f"{server.url}/a.nc"}, "analyses": [{"kind": "summary"}]}
        for x in (X, Y):
            write(x, "a.nc")
            with pytest.warns(mc.InputWarning, match="checkpoint is not used"):
                [table] = mc.run_job(job | {"checkpoint": "parts"})
            assert_allclose(table["mean"], x.mean((0, 1)))


@pytest.mark.slow
def test_s3(capsys):
    with servers.s3() as server:
        system = fsspec.filesystem("s3", **server.options)
        system.call_s3("create_bucket", Bucket="stamps")
        for x in (X, Y):
            write(x, "a.zarr")
            system.put("served/a.zarr/", "stamps/a.zarr/", recursive=True)
            for open_it in (mc.open_draws, xr.open_zarr):
                for is_repeat in (False, True):
                    opened = open_it("s3://stamps/a.zarr", storage_options=server.options)
                    assert resumes(opened, x, capsys) == is_repeat
    assert not any(b"hush" in path.read_bytes() for path in Path("parts").iterdir())


@pytest.mark.parametrize(
    ("url", "details", "vouches"),
    [
        ("s3://a/b", {"ETag": '"7"'}, True),
        ("gs://a/b", {"crc32c": "7", "mtime": None}, True),
        ("sftp://a/b", {"mtime": 1e9}, True),
        ("http://a/b", {"ETag": 'W/"7"', "Last-Modified": DATE}, True),
        ("http://a/b", {"ETag": 'W/"7"'}, False),
        ("http://a/b", {"Last-Modified": "Thu, 01 Jan 1970 00:00:00 GMT"}, False),
        ("s3://a/b", {"ETag": "", "LastModified": None}, False),
        ("memory://b", {"created": 1e9}, False),
        ("simplecache::s3://a/b", {"ETag": '"7"'}, False),
    ],
)
def test_which_details_vouch(url, details, vouches):
    assert remote_stamp(url, {"size": 8, **details}).vouches == vouches


def test_a_query_names_a_file_but_its_signature_does_not():
    first, signed_again, other = (
        beyond_the_path(f"https://a/get?run={run}&X-Amz-Signature={signature}", {})
        for run, signature in ((1, "a"), (1, "b"), (2, "a"))
    )
    assert first == signed_again != other


@pytest.mark.parametrize("front", ["", "cached::", "simplecache://::"])
def test_an_archive_or_a_cache_vouches_no_more_than_its_server(front):
    store(labelled(X), "run.zarr", (1, 500, 2), consolidated=True)
    shutil.make_archive("served/all", "zip", ".", "run.zarr")
    with servers.web("served") as server:
        server.versions = VOUCHING["date"] if front else SILENT["nothing"]
        with pytest.warns(mc.InputWarning, match="The checkpoint is not used"):
            mc.ess(f"zip://run.zarr::{front}{server.url}/all.zip", checkpoint="saved")


def test_a_server_may_be_named_under_its_protocol():
    options = {"s3": {"client_kwargs": {"endpoint_url": "http://127.0.0.1:1"}}}
    assert beyond_the_path("s3://runs/x", options) == ["endpoint_url=http://127.0.0.1:1"]


@pytest.mark.parametrize("versions", [SILENT["nothing"], VOUCHING["date"]])
def test_an_archive_that_is_rewritten_at_once_is_read_anew(versions):
    with servers.web("served") as server:
        server.versions = versions
        for x in (X, Y, X):
            write(x, "a.csv")
            with zipfile.ZipFile("served/all.zip", "w") as archive:
                archive.write("served/a.csv", "a.csv")
            table = mc.summary(f"zip://a.csv::{server.url}/all.zip")
            assert_allclose(table["mean"], x.mean((0, 1)))


def test_a_cache_is_named_as_the_cause():
    write(X, "a.nc", age=60)
    with servers.web("served") as server, pytest.warns(mc.InputWarning, match="through a cache"):
        mc.summary(f"simplecache::{server.url}/a.nc", checkpoint="parts")
