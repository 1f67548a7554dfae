"""`open_run` keeps the groups together, and an input means what it does in its own library."""

import subprocess
import sys
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from tests.support import labelled, store


@pytest.fixture
def stan_files(tmp_path, chains):
    """The third chain diverges in every hundredth step."""
    for chain, rows in enumerate(chains):
        diverging = (np.arange(len(rows)) % 100 == 0) & (chain == 2)
        columns = np.column_stack([-(rows**2).sum(1), diverging, rows])
        header = "lp__,divergent__,x.1,x.2,x.3"
        np.savetxt(tmp_path / f"out_{chain}.csv", columns, "%.6g", ",", header=header, comments="")
    return tmp_path


CHANGES = [
    lambda x: x.sel(chain=[3, 2, 1]),
    lambda x: x.isel(draw=slice(100, None)),
    lambda x: x.compute(),
]


@pytest.mark.parametrize("change", CHANGES)
def test_a_tree_keeps_its_divergences(stan_files, change):
    [problem] = mc.diagnose(change(mc.open_run(stan_files))).problems
    assert (problem.kind, problem.chains) == ("divergences", (2,))


@pytest.mark.parametrize(
    "change", [*CHANGES, lambda x: x.assign(y=2 * x["x"]), lambda x: x["x"].compute()]
)
def test_a_dataset_says_that_its_divergences_went_unchecked(stan_files, change):
    draws = mc.open_draws(stan_files)
    assert mc.diagnose(draws).problems[0].kind == "divergences"
    text = str(mc.diagnose(change(draws)))
    assert ("went unchecked" in text, "No check found a problem" in text) == (True, False)
    assert "open_run" in text


def saved(tree, path):
    if path.suffix == ".nc":
        tree.to_netcdf(path, engine="h5netcdf")
    else:
        tree.to_zarr(path, consolidated=False)
    return path


@pytest.mark.parametrize("name", ["run.nc", "run.zarr"])
def test_every_group_and_the_roots_labels_are_kept(tmp_path, chains, name):
    root = xr.Dataset(coords={"k": ["a", "b", "c"], "chain": [10, 11, 12, 13]})
    observed = xr.Dataset({"y": ("k", [1.0, 2.0, np.nan]), "n": 3})
    groups = {"/": root, "posterior": labelled(chains), "observed_data": observed}
    path = saved(xr.DataTree.from_dict(groups), tmp_path / name)
    assert list(mc.summary(path, coords={"chain": [10, 12]}).index) == ["x[a]", "x[b]", "x[c]"]
    tree = mc.open_run(path)
    assert tree["posterior"]["x"].chunks is not None
    assert_array_equal(tree["posterior"]["x"].sel(k="b", chain=11), chains[1, :, 1])
    assert (tree["observed_data"]["y"].sel(k="b"), tree["observed_data"]["n"]) == (2, 3)
    assert list(mc.open_run(path, group="posterior").children) == ["posterior"]


def held_open(path):
    return [link for link in Path("/proc/self/fd").iterdir() if link.resolve() == path.resolve()]


@pytest.mark.parametrize("memory", ["512 MiB", "100 kB"])
@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_no_file_is_held_open(tmp_path, chains, engine, memory):
    path, apart = tmp_path / "run.nc", chains + np.arange(4)[:, None, None]
    labelled(apart).to_netcdf(path, engine=engine)
    with dask.config.set({"mcmcse.task-memory": memory}):
        verdict, draws = mc.diagnose(path), mc.open_draws(path)
        assert_array_equal(draws["x"], apart)
        assert not held_open(path)
        labelled(apart).assign(other=1).to_netcdf(path, engine=engine)
        assert verdict.plot().axes[0].has_data()
        assert not held_open(path)
        labelled(chains[:2]).to_netcdf(path, engine=engine)
        with pytest.raises(mc.InputError, match="has changed since it was read"):
            verdict.plot()


def test_a_verdict_that_is_kept_to_the_end_lets_python_exit(tmp_path, chains):
    labelled(chains).to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    script = "import mcmcse_dask as mc; kept = mc.diagnose('run.nc')"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("value", ["NVT", 1, True])
def test_a_users_attribute_makes_no_ensemble(tmp_path, chains, value):
    data = labelled(chains).assign_attrs(ensemble=value)
    for x in (data, store(data, tmp_path / "run.zarr")):
        assert mc.summary(x).attrs["messages"] == ()


def test_a_released_mark_of_an_ensemble_still_counts(chains):
    data = labelled(chains).assign_attrs(ensemble=1, format="emcee", messages="")
    with pytest.warns(mc.InputWarning, match="walkers"):
        mc.summary(data)


@pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")
def test_masks_count_in_every_container(chains):
    x = np.ma.masked_array(chains[..., 0].copy())
    x[0, 2000:] = 1e6
    x[0, 2000:] = np.ma.masked
    for given in ({"x": list(x)}, {"x": [x[0], x[1, :2500], x[2], x[3]]}, list(x), {"x": x}):
        kept = given["x"] if isinstance(given, dict) else given
        assert_allclose(mc.mcse(given).est, np.ma.concatenate(list(kept)).mean())
    assert_allclose(mc.mcse([x[0], da.from_array(x[1].data)]).est, x[:2].mean())
    assert_allclose(mc.mcse(list(x[0])).est, x[0].mean())
    assert np.isnan(mc.mcse(chains, g=lambda v: np.ma.masked_less(v[..., 0], 0)).est)


@pytest.mark.parametrize("more", [{}, {"scale_factor": 0.5}, {"missing_value": -1}])
def test_unsigned_integers_are_xarrays(tmp_path, more):
    values = np.random.default_rng(0).integers(0, 255, (2, 500)).astype(np.uint8).view(np.int8)
    group = zarr.create_group(tmp_path / "run.zarr")
    group.create_array(
        "x", data=values, dimension_names=["chain", "draw"], attributes={"_Unsigned": "true"} | more
    )
    expected = xr.open_zarr(tmp_path / "run.zarr", consolidated=False)["x"].values.mean()
    assert_allclose(mc.mcse(tmp_path / "run.zarr").est, expected)
    assert expected > 50


def test_a_dask_array_with_its_own_getitem(chains):
    stored = zarr.create_array({}, data=chains, chunks=(1, 1000, 3))
    shifted = da.from_array(stored, stored.chunks, getitem=lambda array, key: array[key] + 5)
    assert_allclose(mc.mcse(shifted).est, chains.mean((0, 1)) + 5)


@pytest.mark.parametrize(
    "options",
    [{"zarr_format": 2, "order": "F"}, {"filters": zarr.codecs.TransposeCodec(order=(2, 1, 0))}],
)
def test_decoding_on_threads_leaves_the_warning_filters(tmp_path, chains, options):
    array = zarr.create_array(
        tmp_path, shape=chains.shape, chunks=(1, 50, 3), dtype="f8", **options
    )
    array[:] = chains
    mc.mcse(chains)
    before = list(warnings.filters)
    with dask.config.set({"mcmcse.block-size": "5 kB", "num_workers": 8}):
        assert_allclose(mc.mcse(tmp_path).est, chains.mean((0, 1)))
    assert warnings.filters == before


def test_masked_dask_arrays_in_a_dict_of_lists(chains):
    masked = da.ma.masked_greater(da.from_array(np.r_[chains[0, :, 0], [1e9] * 5]), 1e8)
    with pytest.warns(mc.InputWarning, match="padding"):
        assert mc.mcse({"a": [masked, masked]}).est.item() == pytest.approx(chains[0, :, 0].mean())
