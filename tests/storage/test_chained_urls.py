"""Chained URLs: a cache or an archive in front of a server."""

import io
import json
import os
import shutil
import traceback

import dask
import numpy as np
import pandas as pd
import pytest
import s3fs
import zarr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.base.secrets import safe_url
from tests.servers import s3, web
from tests.support import ar1, labelled, mcmcse, stan_text, store

X = ar1([0.2, 0.5, 0.8], 4, 3000)
PLAIN = mc.summary(X)
NAMES = ["run.zarr", "shards.zarr", "run.nc", "run.npy", "run.parquet", "text/", "text/*.csv"]
pytestmark = pytest.mark.filterwarnings("error::mcmcse_dask.InputWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, x = tmp_path_factory.mktemp("served"), labelled(X)
    store(x, folder / "run.zarr", (1, 500, 3), consolidated=True)
    shards = {"x": {"chunks": (1, 100, 3), "shards": (2, 1000, 3)}}
    store(x, folder / "shards.zarr", encoding=shards)
    zarr.create_array(folder / "array.zarr", data=X, chunks=(1, 1000, 3))
    x.to_netcdf(folder / "run.nc", engine="h5netcdf")
    np.save(folder / "run.npy", X)
    table = x["x"].to_dataframe()["x"].unstack("k").add_prefix("p").reset_index()
    table.to_parquet(folder / "run.parquet")
    table.to_csv(folder / "run.csv", index=False)
    (folder / "text").mkdir()
    for i, chain in enumerate(X):
        pd.DataFrame(chain).add_prefix("p").to_csv(folder / f"text/{i}.csv", index=False)
    archives = tmp_path_factory.mktemp("archives")
    for kind in ("zip", "gztar"):
        shutil.make_archive(archives / "all", kind, folder)
    for name in ("run.zarr", "array.zarr"):
        shutil.make_archive(archives / name, "zip", folder / name)
    shutil.copytree(archives, folder, dirs_exist_ok=True)
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with web(folder, lists=True) as server:
        yield server


def summary(url, **storage_options):
    return mc.summary(mc.open_draws(url, storage_options=storage_options))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("chain", ["simplecache::{url}/{name}", "zip://{name}::{url}/all.zip"])
def test_every_kind_of_file(server, chain, name):
    assert_allclose(summary(chain.format(url=server.url, name=name)), PLAIN)


@pytest.mark.parametrize(
    "chain",
    [
        "filecache::{url}/shards.zarr",
        "blockcache::{url}/run.nc",
        "simplecache://::{url}/run.csv",
        "simplecache::{url}/run.zarr.zip",
        "simplecache::{folder}/run.zarr",
        "simplecache::file://{folder}/text",
        "zip://::{url}/run.zarr.zip",
        "zip::{url}/array.zarr.zip",
        "zip://run.zarr::{folder}/all.zip",
        "zip://run.zarr::simplecache::{url}/all.zip",
        "simplecache::zip://text/*.csv::{url}/all.zip",
        "zip://::zip://run.zarr.zip::{outer}",
        "tar://run.csv::{url}/all.tar.gz",
        "tar://text/*.csv::{url}/all.tar.gz",
        "tar://run.zarr::{folder}/all.tar.gz",
        "dir://run.zarr::{url}",
    ],
)
def test_every_kind_of_chain(server, folder, tmp_path, chain):
    outer = shutil.make_archive(tmp_path / "outer", "zip", folder, "run.zarr.zip")
    assert_allclose(mc.summary(chain.format(url=server.url, folder=folder, outer=outer)), PLAIN)


@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
def test_a_cache_spares_the_server(folder, tmp_path, cache):
    with web(folder) as server:
        url = f"{cache}::{server.url}/run.zarr"
        assert_allclose(summary(url, **{cache: {"cache_storage": str(tmp_path)}}), PLAIN)
        assert_allclose(summary(url, cache_storage=str(tmp_path)), PLAIN)
    assert [count for name, count in server.asked.items() if "/x/c/" in name] == [1] * 24
    assert len(list(tmp_path.iterdir())) > 24


@pytest.mark.parametrize(
    ("options", "rows"), [({}, 100), ({"check_files": True}, 200), ({"expiry_time": 60}, 200)]
)
def test_when_a_copy_is_renewed(tmp_path, options, rows):
    options = {"filecache": options | {"cache_storage": str(tmp_path / "cache")}}
    with web(tmp_path) as server:
        for count in (100, 200):
            (tmp_path / "run.csv").write_text(stan_text(X[0, :count]))
            draws = mc.open_draws(f"filecache::{server.url}/run.csv", storage_options=options)
            for copy in (tmp_path / "cache").iterdir():
                os.utime(copy, (0, copy.stat().st_mtime - 100))
    assert draws.sizes["draw"] == rows


def test_watch_looks_past_the_cache(tmp_path):
    with web(tmp_path) as server:
        url = f"simplecache::{server.url}/run.csv"
        (tmp_path / "run.csv").write_text(stan_text(X[0, :100]))
        mc.open_draws(url)
        (tmp_path / "run.csv").write_text(stan_text(X[0, :234]))
        assert "234" in mcmcse("watch", url, "--timeout", 0).out


@pytest.mark.parametrize("fault", [503, "drop", "cut"])
def test_a_failed_download_is_neither_kept_nor_taken_for_an_absent_chunk(folder, tmp_path, fault):
    failing = {"/run.zarr/x/c/1/2/0"}
    with web(folder, lambda path, attempt: path in failing and fault) as server:
        url = f"simplecache::{server.url}/run.zarr"
        with dask.config.set({"mcmcse.retries": 1}), pytest.raises(mc.InputError, match="1/2/0"):
            summary(url, cache_storage=str(tmp_path))
        failing.clear()
        assert_allclose(summary(url, cache_storage=str(tmp_path)), PLAIN)


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ("simplecache::{url}/absent.csv", "absent.csv: no such file"),
        ("zip://absent.csv::{url}/all.zip", "absent.csv.*no such file"),
        ("zip://run.csv::{url}/absent.zip", "absent.zip: no such file"),
        ("zip://run.csv::{url}/run.nc", "not a zip file"),
        ("zip://run.csv", "after ::"),
        ("simplecash::{url}/run.csv", "simplecash"),
    ],
)
def test_a_bad_chain_names_its_fault(server, chain, cause):
    with pytest.raises(mc.InputError, match=cause):
        mc.summary(chain.format(url=server.url))


@pytest.mark.parametrize("front", ["filecache::", "zip://a@b.csv::", "zip://::simplecache::"])
def test_a_chain_is_shown_whole_but_for_its_secrets(front):
    shown = safe_url(f"{front}https://me:pa55::word@example.org/a.zip?sig=s3cr3t")
    assert shown == f"{front}https://example.org/a.zip"


@pytest.mark.parametrize(
    "chain", ["filecache::{}/run.zarr", "zip://run.zarr::filecache::{}/all.zip"]
)
def test_no_output_or_cache_holds_a_secret(folder, tmp_path, monkeypatch, chain):
    monkeypatch.chdir(tmp_path)
    options = {"http": {"headers": {"X-Token": "t0ken"}}, "filecache": {"cache_storage": "cache"}}
    with web(folder, lambda path, attempt: not path.endswith("?sig=s3cr3t") and 403) as server:
        url = chain.format(server.url.replace("//", "//me:pa55word@")) + "?sig=s3cr3t"
        job = {
            "format_version": 1,
            "inputs": {"paths": [url], "storage_options": options},
            "analyses": [{"kind": "summary", "output": "s.json"}],
        }
        (tmp_path / "job").write_text(json.dumps(job))
        outcomes = [mcmcse("run", "job"), mcmcse("run", "job"), mcmcse("summary", url + "0")]
        with pytest.raises(mc.InputError) as caught:
            mc.summary(url + "0")
    (tmp_path / "job").unlink()
    assert [outcome.code for outcome in outcomes] == [0, 0, 2]
    files = [(path, path.read_bytes()) for path in tmp_path.rglob("*") if path.is_file()]
    everything = repr([outcomes, files, traceback.format_exception(caught.value)])
    assert [word for word in ("s3cr3t", "pa55word", "t0ken") if word in everything] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "chain",
    [
        "simplecache::s3://chained/shards.zarr",
        "filecache::s3://chained/run.nc",
        "zip://run.zarr::s3://chained/all.zip",
        "zip://run.nc::blockcache::s3://chained/all.zip",
    ],
)
def test_an_object_store_from_the_command_and_from_workers(folder, tmp_path, client, chain):
    with s3() as bucket:
        system = s3fs.S3FileSystem(**bucket.options)
        system.call_s3("create_bucket", Bucket="chained")
        for name in ("shards.zarr", "run.nc", "all.zip"):
            system.put(f"{folder}/{name}", "chained/", recursive=True)
        options = {"s3": bucket.options, "simplecache": {"cache_storage": str(tmp_path)}}
        arguments = ["--storage-options", json.dumps(options), "--format", "csv"]
        outcome = mcmcse("summary", chain, *arguments, "--scheduler", client.scheduler.address)
    assert outcome.code == 0, outcome.err
    assert_allclose(pd.read_csv(io.StringIO(outcome.out), index_col=0), PLAIN)
