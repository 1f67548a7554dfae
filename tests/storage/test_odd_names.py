"""Names that mean something in a URL are the same on a disk, a web server and an object store."""

import shutil

import pandas as pd
import pytest
import s3fs
import xarray as xr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.servers import s3, web
from tests.support import ar1, store

NAMES = ["σ", "m::a", "a b", "a%20b", "50%", "%CF%83", "n#1", "why?", "a+b", "a&amp;b", "it's"]
GROUP = "fit #2? σ::50%25"
FILES = ["σ 1.csv", "σ%202.csv", "σ#3.csv", "σ?4.csv", "σ?5.csv", "σ::6.csv"]
X = ar1([0.3] * len(NAMES), len(FILES), 1000)
MEANS = dict(zip(NAMES, X.mean(axis=(0, 1)), strict=True))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    draws = xr.Dataset({name: (("chain", "draw"), X[..., j]) for j, name in enumerate(NAMES)})
    store(draws, folder / "listed.zarr")
    store(draws, folder / "v2.zarr", consolidated=True, zarr_format=2)
    store(draws, folder / "v3.zarr", consolidated=True)
    store(draws, folder / "group.zarr", consolidated=True, group=GROUP)
    (folder / "text").mkdir()
    for name, chain in zip(FILES, X, strict=True):
        pd.DataFrame(chain, columns=NAMES).to_csv(folder / "text" / name, index=False)
    shutil.make_archive(folder / "text", "zip", folder / "text")
    return folder


def check(path, **options):
    group = GROUP if "group" in str(path) else "posterior"
    draws = mc.open_draws(path, group=group, **options)
    assert sorted(draws) == sorted(NAMES)
    assert draws.sizes["chain"] == len(FILES)
    means = mc.summary(draws)["mean"]
    assert_allclose(means[NAMES], list(MEANS.values()))


PATHS = ["listed.zarr", "v2.zarr", "v3.zarr", "group.zarr", "text/", "text/σ*.csv", "text.zip"]


@pytest.mark.parametrize("path", PATHS)
def test_on_a_disk(folder, path):
    check(f"{folder}/{path}")


@pytest.mark.parametrize("path", ["group.zarr", "text/", "text/σ::6.csv"])
def test_by_a_file_url(folder, path):
    group = GROUP if "group" in path else "posterior"
    assert sorted(mc.open_draws(f"file://{folder}/{path}", group=group)) == sorted(NAMES)


@pytest.mark.parametrize("query", ["", "?sig=s3cr3t"])
@pytest.mark.parametrize("path", PATHS)
def test_on_a_server_that_lists_folders(folder, path, query):
    with web(folder, lists=True) as server:
        check(f"{server.url}/{path}{query}")


@pytest.mark.parametrize("path", ["v2.zarr", "v3.zarr", "group.zarr"])
def test_on_a_server_that_lists_nothing(folder, path):
    with web(folder) as server:
        check(f"{server.url}/{path}")


@pytest.mark.slow
def test_on_an_object_store(folder):
    with s3() as server:
        system = s3fs.S3FileSystem(**server.options)
        system.call_s3("create_bucket", Bucket="names")
        for file in folder.rglob("*"):
            if file.is_file():
                system.pipe_file(f"names/{file.relative_to(folder)}", file.read_bytes())
        for path in PATHS:
            check(f"s3://names/{path}", storage_options=server.options)
        check("simplecache::s3://names/group.zarr", storage_options={"s3": server.options})
