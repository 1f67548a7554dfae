"""Servers: their requests, their failures, and the secrets that they take."""

import io
import json
import shutil
import traceback

import dask
import numpy as np
import pandas as pd
import pytest
import s3fs
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.servers import s3, web
from tests.support import ar1, labelled, mcmcse, store

X = ar1([0.2, 0.5, 0.8], 4, 3000)
PLAIN = mc.summary(X)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, x = tmp_path_factory.mktemp("served"), labelled(X).assign_coords(k=list("abc"))
    for version in (2, 3):
        store(
            x,
            folder / f"v{version}.zarr",
            (1, 500, 3),
            group="posterior",
            consolidated=True,
            zarr_format=version,
        )
    store(x, folder / "bare.zarr", (1, 500, 3))
    store(
        x,
        folder / "shards.zarr",
        consolidated=True,
        encoding={"x": {"chunks": (1, 100, 3), "shards": (2, 1000, 3)}},
    )
    x.to_netcdf(folder / "run.nc", engine="h5netcdf")
    table = x["x"].to_dataframe()["x"].unstack("k").reset_index()
    table.to_csv(folder / "run.csv", index=False)
    table.to_parquet(folder / "run.parquet")
    return folder


@pytest.fixture(scope="module")
def bucket(folder):
    with s3() as server:
        system = s3fs.S3FileSystem(**server.options)
        system.call_s3("create_bucket", Bucket="runs")
        system.put(f"{folder}/", "runs/", recursive=True)
        for i, chain in enumerate(X):
            system.pipe(f"runs/text/{i}.csv", pd.DataFrame(chain).add_prefix("p").to_csv().encode())
        yield server


def signed(path, attempt):
    return None if path.endswith("?sig=s3cr3t") else 403


@pytest.mark.parametrize(
    "name", ["v2.zarr", "v3.zarr", "shards.zarr", "run.csv", "run.nc", "run.parquet"]
)
def test_a_signed_url_on_a_server_that_lists_nothing(folder, name):
    with web(folder, signed) as server:
        assert_allclose(mc.summary(f"{server.url}/{name}?sig=s3cr3t"), PLAIN)


def test_a_store_that_nothing_lists_is_refused_with_the_remedy(folder):
    with web(folder) as server, pytest.raises(mc.InputError, match="consolidate_metadata"):
        mc.summary(f"{server.url}/bare.zarr")


@pytest.mark.parametrize("fault", [503, "drop"])
@pytest.mark.parametrize("name", ["v3.zarr", "run.csv"])
def test_a_failure_that_passes_is_retried(folder, fault, name):
    with web(folder, lambda path, attempt: attempt in (1, 2, 5) and fault) as server:
        assert_allclose(mc.summary(f"{server.url}/{name}"), PLAIN)


@pytest.mark.parametrize(("status", "attempts"), [(503, 3), (403, 1)])
def test_one_that_lasts_names_the_chunk_and_no_secret(folder, status, attempts):
    with (
        web(folder, lambda path, attempt: "x/c/1/2/0" in path and status) as server,
        dask.config.set({"mcmcse.retries": 2}),
    ):
        url = f"{server.url}/v3.zarr?sig=s3cr3t".replace("//", "//me:pa55word@")
        with pytest.raises(mc.InputError, match=f"x/c/1/2/0.*{status}") as caught:
            mc.summary(url)
    assert server.asked["/v3.zarr/posterior/x/c/1/2/0"] == attempts
    shown = "".join(traceback.format_exception(caught.value))
    assert "s3cr3t" not in shown
    assert "pa55word" not in shown


@pytest.mark.parametrize(
    ("name", "password"),
    [("v3.zarr", "pa55word"), ("v3 of 2.zarr", "a pa55word"), ("v3'\".zarr", "it's-pa55word")],
)
def test_no_output_holds_a_secret(folder, tmp_path, monkeypatch, name, password):
    monkeypatch.chdir(tmp_path)
    if not (folder / name).exists():
        (folder / name).symlink_to("v3.zarr")
    with web(folder, signed) as server:
        url = f"{server.url}/{name}?sig=s3cr3t".replace("//", f"//me:{password}@")
        kinds = {"summary": "s.json", "cov": "c.nc", "report": "r.html", "diagnose": "d.txt"}
        job = {
            "format_version": 1,
            "inputs": {"paths": [url], "storage_options": {"headers": {"X-Token": "t0ken"}}},
            "analyses": [{"kind": kind, "output": name} for kind, name in kinds.items()],
        }
        (tmp_path / "job").write_text(json.dumps(job))
        outcomes = [
            mcmcse("run", "job"),
            mcmcse("watch", url, "--state", "state", "--timeout", 0),
            mcmcse("summary", url.replace("v3", "none")),
            mcmcse("convert", url, "new.zarr"),
            mcmcse("run", url, url),
        ]
    (tmp_path / "job").write_text(json.dumps(job)[:-1].replace('"paths"', '"paths" :: ['))
    outcomes.append(mcmcse("run", "job"))
    (tmp_path / "job").unlink()
    assert [outcome.code for outcome in outcomes] == [0, 3, 2, 0, 2, 2]
    everything = repr(outcomes).encode() + b"".join(
        p.read_bytes() for p in tmp_path.rglob("*") if p.is_file()
    )
    assert [word for word in (b"s3cr3t", b"pa55word", b"t0ken") if word in everything] == []


@pytest.mark.parametrize(
    "name", ["v3.zarr", "bare.zarr", "shards.zarr", "run.nc", "text/*.csv", "text"]
)
@pytest.mark.slow
def test_an_object_store(bucket, name):
    bucket.requests.clear()
    assert_allclose(
        mc.open_draws(f"s3://runs/{name}", storage_options=bucket.options).mcse.summary(), PLAIN
    )
    chunks = [path for _, path in bucket.requests if "bare.zarr/x/c/" in path]
    assert len(chunks) == len(set(chunks)) == 24 * (name == "bare.zarr")


@pytest.mark.slow
def test_an_object_store_from_the_command_and_from_workers(bucket, client):
    arguments = ["s3://runs/v3.zarr", "--storage-options", json.dumps(bucket.options)]
    outcome = mcmcse(
        "summary", *arguments, "--format", "csv", "--scheduler", client.scheduler.address
    )
    assert_allclose(pd.read_csv(io.StringIO(outcome.out), index_col=0), PLAIN)
    with dask.config.set(scheduler=client):
        assert_allclose(
            mc.summary(mc.open_draws("s3://runs/run.nc", storage_options=bucket.options)), PLAIN
        )


def test_a_missing_package_names_the_extra(monkeypatch):
    def lacking(url, **options):
        raise ImportError("Install s3fs to access S3")

    monkeypatch.setattr("mcmcse_dask.storage.remote.fsspec", type("", (), {"url_to_fs": lacking}))
    with pytest.raises(mc.InputError, match=r"mcmcse-dask\[remote\]"):
        mc.summary("s3://runs/run.zarr")


def test_a_file_that_must_be_local_is_refused_with_the_remedy(folder, tmp_path):
    np.save(tmp_path / "run.npy", X)
    shutil.make_archive(tmp_path / "run", "zip", folder / "v3.zarr")
    with web(tmp_path) as server:
        for name in ("run.npy", "run.zip"):
            with pytest.raises(mc.InputError, match="put simplecache:: before its URL"):
                mc.summary(f"{server.url}/{name}")


def test_metadata_are_asked_for_once_at_each_opening(tmp_path):
    asked = []
    with web(tmp_path, lambda path, attempt: asked.append(path)) as server:
        for draws in (1000, 3000):
            shutil.rmtree(tmp_path / "run.zarr", ignore_errors=True)
            store(labelled(X[:, :draws]), tmp_path / "run.zarr", (1, 500, 3))
            asked.clear()
            table = mc.summary(f"{server.url}/run.zarr/x")
            assert asked.count("/run.zarr/x/zarr.json") == 1
            assert_allclose(table["mean"], X[:, :draws].mean((0, 1)))
