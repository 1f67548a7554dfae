"""The ways in which real files differ from tidy ones."""

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import ar1, labelled, mcmcse, store

X = ar1([0.1, 0.3, 0.2, 0.4], 2, 900)
PLAIN = mc.summary(X)
pytestmark = pytest.mark.filterwarnings("error::mcmcse_dask.MCSEWarning")


def wide():
    chain, draw = np.indices(X.shape[:2]).reshape(2, -1)
    return pd.DataFrame(X.reshape(-1, 4), columns=list("abcd")).assign(chain=chain, draw=draw)


@pytest.mark.parametrize("event", [("k", "k"), (None, None), ("k", None)])
def test_dimensions_that_repeat_or_have_no_name(tmp_path, event):
    group = zarr.create_group(tmp_path / "run.zarr").create_group("posterior")
    group.create_array("c", data=X.reshape(2, -1, 2, 2), dimension_names=("chain", "draw", *event))
    group.create_array("k", data=np.array([5, 6]), dimension_names=("k",))
    assert mcmcse("convert", tmp_path / "run.zarr", tmp_path / "new.zarr").code == 0
    for x in (tmp_path / "run.zarr", mc.open_draws(tmp_path / "run.zarr"), tmp_path / "new.zarr"):
        assert_allclose(found := mc.summary(x), PLAIN)
    assert found.index[1] == {("k", "k"): "c[5, 6]", ("k", None): "c[5, 1]"}.get(event, "c[0, 1]")


@pytest.mark.parametrize("version", [2, 3])
def test_dims_names_the_axes_of_a_bare_group(tmp_path, version):
    group = zarr.create_group(tmp_path / "run.zarr", zarr_format=version)
    group.create_array("a", data=X[..., 0].T.copy())
    group.create_array("b", data=X[..., 1:].swapaxes(0, 1).copy())
    for dims in (("draw", "chain", ...), ("draw", "chain"), ("draw", "chain", "k")):
        assert_allclose(mc.summary(tmp_path / "run.zarr", dims=dims), PLAIN)
    with pytest.raises(mc.InputError, match="Name them with dims="):
        mc.summary(tmp_path / "run.zarr")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_default_fill_of_netcdf_is_padding(tmp_path, dtype):
    x = X.astype(dtype)
    x[1, 700:] = 9.969209968386869e36
    with h5netcdf.File(tmp_path / "run.nc", "w") as file:
        file.dimensions = dict(zip(("chain", "draw", "k"), x.shape, strict=True))
        file.create_variable("x", ("chain", "draw", "k"), data=x)
    with xr.open_dataset(tmp_path / "run.nc") as opened:
        for draws in (tmp_path / "run.nc", opened):
            assert_allclose(mc.summary(draws), mc.summary([x[0], x[1, :700]]))
        assert not opened["x"].attrs


def test_cdf5_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "run.nc").write_bytes(b"CDF\x05" + bytes(60))
    with pytest.raises(mc.InputError, match="nccopy -k nc4"):
        mc.summary(tmp_path / "run.nc")


def test_dates_are_skipped_and_bytes_are_text(tmp_path):
    steps = np.arange(1800).reshape(2, -1).astype("m8[s]")
    x = labelled(X).assign_coords(k=np.array([b"Choate", b"b", b"c", b"d"]))
    x = x.assign(
        at=(("chain", "draw"), np.datetime64("2020") + steps), took=(("chain", "draw"), steps)
    )
    x.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    for draws in (x, store(x, tmp_path / "run.zarr"), tmp_path / "run.nc"):
        table = mc.summary(draws)
        assert list(table.index) == ["x[Choate]", "x[b]", "x[c]", "x[d]"]
        assert "at, took" in table.attrs["messages"][0]


def test_shards_are_no_damage(tmp_path):
    array = zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(1, 50, 4), shards=(1, 300, 4))
    assert_allclose(mc.summary(array), PLAIN)


def test_parquet_as_pandas_reads_it(tmp_path):
    frame = wide()
    for folder in ("parts", "plain", "chains", "restarts"):
        (tmp_path / folder).mkdir()
    for i in range(12):
        frame[150 * i : 150 * i + 150].to_parquet(tmp_path / "parts" / f"run{i}.parquet")
        frame[75 * i : 75 * i + 75].iloc[:, :4].to_parquet(tmp_path / "plain" / f"part.{i}.parquet")
    (tmp_path / "parts" / "_SUCCESS").touch()
    for i, own in frame.groupby("chain"):
        own.iloc[:, :4].to_parquet(tmp_path / "chains" / f"run{i}.parquet")
        own.assign(chain=1).to_parquet(tmp_path / "restarts" / f"run{i}.parquet")
    frame.to_parquet(tmp_path / "hive", partition_cols=["chain"])
    frame.rename_axis("row").set_index(["chain", "draw"], append=True).to_parquet(
        tmp_path / "indexed"
    )
    for name in ("parts", "chains", "restarts", "hive", "indexed"):
        assert_allclose(mc.summary(tmp_path / name), PLAIN, err_msg=name)
    assert_allclose(mc.summary(tmp_path / "plain"), mc.summary(X[0]))


@pytest.mark.parametrize(
    "names", [("2021", "2022", "2023"), ("1", "2", "3"), ("Na", "K", "Cl"), ("Na",), ("Inf", "b")]
)
def test_names_that_look_like_numbers(tmp_path, names):
    x = X[0, :, : len(names)]
    pd.DataFrame(x, columns=names).to_csv(tmp_path / "run.csv", index=False)
    data = mc.open_draws(tmp_path / "run.csv")
    assert tuple(data) == names
    assert_array_equal(data.to_dataarray()[:, 0].T, x)


@pytest.mark.parametrize("first", ["0,0,0", "1,1,1", "-2,0,1"])
def test_a_first_draw_of_whole_numbers_is_a_draw(tmp_path, first):
    np.savetxt(tmp_path / "run.csv", X[0, :, :3], delimiter=",", header=first, comments="")
    assert mc.open_draws(tmp_path / "run.csv").sizes["draw"] == 901


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n−1.5,1234.5\n2,−2e3\n",
        'a,b\n-1.5,"1,234.5"\n2,"-2,000"\n',
        "a;b\n-1,5;1.234,5\n2;-2.000\n",
        "a;b\n-1,5;1\u202f234,5\n2;-2\u202f000\n",
        'a,b\n"-1,5","1234,5"\n2,-2000\n',
        "Here are the draws:\n\n```csv\na,b\n-1.5,1234.5\n2,-2000\n```\n",
    ],
)
def test_numbers_as_people_write_them(tmp_path, text):
    (tmp_path / "run.csv").write_text(text)
    assert mc.open_draws(tmp_path / "run.csv").to_dataarray().values.ravel().tolist() == [
        -1.5,
        2,
        1234.5,
        -2000,
    ]


def tidybayes():
    long = wide().melt(["chain", "draw"])
    return pd.DataFrame(
        {
            ".chain": long["chain"] + 1,
            ".iteration": long["draw"] + 1,
            ".draw": 900 * long["chain"] + long["draw"] + 1,
            "i": long["variable"].map({"b": 1, "c": 2}).astype("Int64"),
            "site": long["variable"].map({"b": "north", "c": "south"}),
            "term": long["variable"].map({"d": "slope"}),
            ".variable": long["variable"].map({"a": "mu", "b": "u", "c": "u", "d": "beta"}),
            ".value": long["value"],
        }
    )


def test_a_long_table(tmp_path):
    long = tidybayes()
    long.to_csv(tmp_path / "run.csv", na_rep="NA")
    long.to_parquet(tmp_path / "run.parquet")
    for x in (long, tmp_path / "run.csv", tmp_path / "run.parquet"):
        table = mc.summary(x)
        assert list(table.index) == ["mu", "u[1]", "u[2]", "beta"]
        assert_allclose(table, PLAIN)
    ggs = (
        wide()
        .melt(["chain", "draw"], var_name="Parameter")
        .rename(columns={"draw": "Iteration", "chain": "Chain"})
    )
    ggs.sample(frac=1, random_state=0).to_csv(tmp_path / "ggs.csv", index=False)
    assert_allclose(mc.summary(tmp_path / "ggs.csv").sort_index(), PLAIN)
    by_text = long.drop(columns="i")
    assert list(mc.summary(by_text).index) == ["mu", "u[north]", "u[south]", "beta"]


def test_the_coda_files_of_r2winbugs(tmp_path):
    index = "".join(f"{name}\t{900 * j + 1}\t{900 * j + 900}\n" for j, name in enumerate("abcd"))
    (tmp_path / "codaIndex.txt").write_text(index)
    for i, chain in enumerate(X, 1):
        np.savetxt(tmp_path / f"coda{i}.txt", np.c_[np.tile(range(900), 4), chain.T.ravel()])
    for path in (tmp_path, tmp_path / "coda1.txt", tmp_path / "codaIndex.txt"):
        assert_allclose(mc.summary(path), PLAIN)


def test_a_folder_of_mrbayes(tmp_path):
    for i, chain in enumerate(X, 1):
        rows = pd.DataFrame(chain, columns=list("abcd")).rename_axis("Gen").to_csv(sep="\t")
        (tmp_path / f"p.nex.run{i}.p").write_text(f"[ID: 123]\n{rows}")
        (tmp_path / f"p.nex.run{i}.t").write_text("#NEXUS\nbegin trees;\n")
    (tmp_path / "p.nex.mcmc").write_text("[ID: 123]\nGen\tSwap\n0\t0.5\n1\t0.25\n")
    assert_allclose(mc.summary(tmp_path), PLAIN)
    assert_allclose(mc.summary(tmp_path / "p.nex"), PLAIN)


def test_cobaya_by_its_root(tmp_path):
    header, weights = (
        "weight minuslogpost a b c d minuslogprior__0 chi2 chi2__like",
        np.arange(900) % 2 + 1,
    )
    for name, chain in (("run.1", X[0]), ("run.2", X[1]), ("run2.1", X[0]), ("run.minimum", X[0])):
        np.savetxt(
            tmp_path / f"{name}.txt",
            np.c_[weights, chain[:, 0], chain, chain[:, :3]],
            header=header,
        )
    table = mc.summary(tmp_path / "run", burn=0.2)
    assert_allclose(table, mc.summary(np.repeat(X, weights, axis=1), burn=0.2))
    assert "a weight of 540, which is 360 of 1,800 rows" in " ".join(table.attrs["messages"])
    assert "chi2__like" in mc.open_draws(tmp_path / "run", group="sample_stats")
