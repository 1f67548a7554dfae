"""Wherever the draws are held, a chain ends where its own draws do."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from mcmcse_dask.frontend import Goal, Watcher
from tests.support import labelled, mcmcse, store

LENGTHS = (3000, 2001, 2500, 1200)
pytestmark = pytest.mark.filterwarnings("ignore:Trailing NaN")


@pytest.fixture
def padded(chains):
    return np.where(np.arange(3000)[:, None] < np.array(LENGTHS)[:, None, None], chains, np.nan)


def cut(x):
    return [chain[:n] for chain, n in zip(x, LENGTHS, strict=True)]


WRITERS = {
    "zarr": lambda x, path: store(labelled(x[None]), path),
    "nc": lambda x, path: labelled(x[None]).to_netcdf(path, engine="h5netcdf"),
    "npy": lambda x, path: np.save(path, x),
    "csv": lambda x, path: pd.DataFrame(x, columns=list("abc")).to_csv(path, na_rep="NA"),
    "parquet": lambda x, path: pd.DataFrame(x, columns=list("abc")).to_parquet(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("options", [{}, {"burn": 0.3, "thin": 7}, {"g": np.square}])
def test_padded_files_in_a_glob(tmp_path, padded, suffix, options):
    for i, chain in enumerate(padded):
        WRITERS[suffix](chain, tmp_path / f"chain_{i}.{suffix}")
    for x in (tmp_path / "chain_*", mc.open_draws(tmp_path / "chain_*")):
        assert_allclose(mc.summary(x, **options), mc.summary(cut(padded), **options), rtol=1e-9)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        lambda x: [x[0], x[1, :2600], x[2], x[3]],
        lambda x: [np.ma.masked_invalid(chain) for chain in x],
        lambda x: [labelled(x).isel(chain=[c]).chunk(draw=700) for c in range(4)],
        lambda x: labelled(x)["x"].to_series().unstack("k"),
    ],
)
def test_padded_containers(padded, wrap):
    monitor = mc.Monitor()
    monitor.update(wrap(padded))
    assert_allclose(mc.summary(wrap(padded)), mc.summary(cut(padded)), rtol=1e-9)
    assert_allclose(monitor.result().cov, mc.mcse_multi(cut(padded)).cov)


def test_padding_that_thinning_would_skip(chains):
    chains[1, -4:] = np.nan
    options = {"burn": 0.5, "thin": 10}
    listed = [chains[0], chains[1, :-4], *chains[2:]]
    assert_allclose(mc.mcse(chains, **options).est, mc.mcse(listed, **options).est)


@pytest.mark.parametrize("var_names", [None, "k"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda data: data,
        lambda data: data.to_dataframe(),
        lambda data: [data.isel(chain=c, draw=slice(3000 - 10 * c)) for c in range(4)],
    ],
)
def test_integers_end_where_the_floats_do(padded, wrap, var_names):
    counts = 1 + (padded[..., 1] > 0) - np.isnan(padded[..., 1])
    data = xr.Dataset({"a": (("chain", "draw"), padded[..., 0]), "k": (("chain", "draw"), counts)})
    fit = mc.mcse(wrap(data), var_names=var_names)
    assert fit.nsim == sum(LENGTHS)
    assert fit.est[-1] == pytest.approx(np.concatenate(cut(counts)).mean())


def test_watch_holds_back_rows_of_nan(tmp_path, chains):
    path, table = tmp_path / "chain.csv", pd.DataFrame(chains[0], columns=list("abc"))
    table.iloc[2000:2010] = np.nan
    watcher, counts = Watcher([str(path)], {}, Goal(multivariate=False)), []
    for rows in (2005, 2010, 3000):
        table.head(rows).to_csv(path, index=False, na_rep="NA")
        watcher.poll()
        counts.append(watcher.monitor.nsim)
    assert counts == [2000, 2000, 3000]
    assert watcher.monitor.status.result.se.isnull().all()


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -999.0},
        {"_FillValue": 1e20, "dtype": "f4"},
        {"missing_value": -999.0, "_FillValue": None},
        {"missing_value": 1e20, "dtype": "f4", "_FillValue": None},
        {"_FillValue": -99, "dtype": "i2"},
        {"missing_value": -99, "dtype": "i2", "scale_factor": 0.5},
    ],
)
def test_markers_of_missing_values(tmp_path, padded, encoding, zarr_format):
    x = (4 * padded).round()
    path = store(
        labelled(x), tmp_path / "run.zarr", zarr_format=zarr_format, encoding={"x": encoding}
    )
    raw = xr.open_zarr(path, consolidated=False, mask_and_scale=False)
    assert mcmcse("convert", path, tmp_path / "copy.zarr").code == 0
    for given in (
        path,
        xr.open_zarr(path, consolidated=False),
        raw,
        zarr.open_array(path / "x"),
        tmp_path / "copy.zarr",
    ):
        assert_allclose(mc.summary(given), mc.summary(cut(x)), rtol=1e-9)


def test_several_markers(tmp_path, padded):
    x = np.where(np.isnan(padded), np.array([-1e3, -2e3])[np.arange(3000) % 2, None], padded)
    zarr.create_array(tmp_path / "x", data=x, attributes={"missing_value": [-1e3, -2e3]})
    assert_allclose(mc.summary(tmp_path / "x"), mc.summary(cut(padded)), rtol=1e-9)
