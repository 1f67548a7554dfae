"""Binary formats: zarr, netCDF, emcee, .npy and Parquet."""

import json
import shutil
from pathlib import Path

import emcee
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import labelled, store

SAVED = Path(__file__).parents[1] / "saved"


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2},
        {"zarr_format": 2, "group": "posterior", "consolidated": True},
        {"group": "posterior"},
        {"encoding": {"x": {"chunks": (1, 100, 3), "shards": (2, 1000, 3)}}},
    ],
)
@pytest.mark.parametrize("zipped", [None, ".", "run.zarr"])
def test_zarr(tmp_path, chains, options, zipped):
    path = store(labelled(chains).assign_coords(k=list("abc")), tmp_path / "run.zarr", **options)
    if zipped:
        path = shutil.make_archive(
            tmp_path / "run", "zip", path if zipped == "." else tmp_path, zipped
        )
    assert_array_equal(mc.open_draws(path)["x"], chains)
    table = mc.summary(path)
    assert list(table.index) == ["x[a]", "x[b]", "x[c]"]
    assert_allclose(table, mc.summary(chains))


def test_zeros_are_not_masked_and_packing_is_undone(tmp_path, chains):
    x = chains.round()
    store(labelled(x), tmp_path / "zeros", zarr_format=2, encoding={"x": {"_FillValue": 0.0}})
    store(
        labelled(x),
        tmp_path / "packed",
        encoding={"x": {"dtype": "i2", "scale_factor": 0.5, "add_offset": 3, "_FillValue": -99}},
    )
    for name in ("zeros", "packed"):
        assert_array_equal(mc.open_draws(tmp_path / name)["x"], x)


def test_stale_consolidated_metadata(tmp_path, chains):
    path = store(labelled(chains[:, :1000]), tmp_path / "run.zarr", consolidated=True)
    zarr.open_array(path / "x").append(chains[:, 1000:], axis=1)
    assert mc.mcse(path).nsim == 12_000


def test_a_missing_chunk_is_noticed_and_a_corrupt_one_named(tmp_path, chains):
    zarr.create_array(tmp_path / "bare", data=chains, chunks=(1, 500, 3))
    (tmp_path / "bare/c/1/2/0").unlink()
    with pytest.warns(mc.InputWarning, match="lacks 1 of its 24 chunks"):
        mc.mcse(tmp_path / "bare")
    path = store(labelled(chains), tmp_path / "run.zarr", (1, 500, 3))
    (path / "x/c/1/2/0").unlink()
    with pytest.warns(mc.DegenerateWarning, match="Not finite"):
        assert mc.mcse(path).se.isnull().all()
    (path / "x/c/1/2/0").write_bytes(b"junk")
    with pytest.raises(mc.InputError, match=r"run.zarr/x/c/1/2/0 is short or corrupt"):
        mc.mcse(path)


def test_pickles_are_never_loaded(tmp_path, chains):
    path = store(
        labelled(chains).assign(y=lambda d: d["x"], z=lambda d: d["x"]),
        tmp_path / "run.zarr",
        zarr_format=2,
    )
    for name, dtype in (("y", "|O"), ("z", "<f8")):
        metadata = json.loads((path / name / ".zarray").read_text())
        (path / name / ".zarray").write_text(
            json.dumps(metadata | {"dtype": dtype, "filters": [{"id": "pickle", "protocol": 5}]})
        )
    with pytest.warns(mc.InputWarning, match="pickled or unreadable: y, z"):
        assert list(mc.open_draws(path)) == ["x"]
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(mc.InputError, match=r"objects.npy"):
        mc.open_draws(tmp_path / "objects.npy")


@pytest.mark.filterwarnings("ignore::mcmcse_dask.ConvergenceWarning")
def test_stores_that_pymc_and_nutpie_wrote():
    """The PyMC store was copied while it ran, and again at its end."""
    during, after = (mc.open_draws(SAVED / f"pymc-{when}.zip") for when in ("running", "finished"))
    assert_array_equal(during["mu"][0], after["mu"][0])
    assert_array_equal(during["mu"][1, :60], after["mu"][1, :60])
    assert (mc.mcse(during).nsim, mc.mcse(after).nsim) == (160, 200)
    assert list(mc.summary(SAVED / "nutpie.zip", var_names=["mu", "sigma"]).index) == [
        "mu[a]",
        "mu[b]",
        "sigma",
    ]


@pytest.mark.parametrize(
    "options",
    [{"engine": "h5netcdf", "group": "posterior"}, {"engine": "h5netcdf"}, {"engine": "scipy"}],
)
def test_netcdf(tmp_path, chains, options):
    labelled(chains).transpose("draw", "k", "chain").to_netcdf(tmp_path / "run", **options)
    assert_allclose(mc.summary(tmp_path / "run", thin=2), mc.summary(chains[:, ::2]))


@pytest.mark.filterwarnings("ignore::mcmcse_dask.ConvergenceWarning")
def test_a_file_that_emcee_wrote(tmp_path):
    backend = emcee.backends.HDFBackend(tmp_path / "run.h5")
    sampler = emcee.EnsembleSampler(6, 2, lambda x: -x @ x / 2, backend=backend)
    for step, _ in enumerate(
        sampler.sample(np.random.default_rng(0).normal(size=(6, 2)), iterations=100), 1
    ):
        if step == 40:
            break
    data = mc.open_draws(tmp_path / "run.h5")
    assert_array_equal(data["x"], backend.get_chain().swapaxes(0, 1))
    assert data.sizes["draw"] == 40
    with pytest.warns(mc.InputWarning, match="walkers"):
        data.mcse.rhat()


def test_several_files_are_chains_in_natural_order(tmp_path, chains):
    for name, chain, n in zip(
        ("c_2", "c_9", "c_10", "c_11"), chains, (3000, 2000, 3000, 2500), strict=True
    ):
        np.save(tmp_path / name, chain[:n])
    for paths in (tmp_path, tmp_path / "c_*.npy", sorted(tmp_path.iterdir())):
        data = mc.open_draws(paths)
        assert_array_equal(data["x"][:, :2000], chains[:, :2000])
        assert mc.mcse(data).nsim == mc.mcse(data * 1).nsim == 10_500


def test_parquet(tmp_path, chains):
    table = (
        labelled(chains)["x"]
        .to_dataframe()["x"]
        .unstack("k")
        .add_prefix("p")
        .reset_index()
        .sort_values("draw", kind="stable")
    )
    table.assign(chain="run " + table["chain"].astype(str), note="text").to_parquet(
        tmp_path / "run"
    )
    data = mc.open_draws(tmp_path / "run")
    assert_array_equal(data.to_dataarray("k").transpose(..., "k"), chains)
    assert list(data["chain"]) == ["run 0", "run 1", "run 2", "run 3"]


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(mc.InputError, match=r"nothing.zarr: no such file"):
        mc.open_draws(tmp_path / "nothing.zarr")
    with pytest.raises(mc.InputError, match="nor a folder with chains"):
        mc.open_draws(tmp_path)
    with pytest.raises(mc.InputError, match=r"has no group 'posterior'. It has: prior"):
        mc.open_draws(
            store(xr.Dataset({"a": ("draw", [1.0])}), tmp_path / "run.zarr", group="prior")
        )
