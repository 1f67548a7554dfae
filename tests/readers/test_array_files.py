"""JSON, .npz, plain HDF5 and zarr's own objects; and the formats that are only named."""

import io
import json
import pickle
import tarfile
import zipfile

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask.readers.formats import json_files
from mcmcse_dask.storage.file_arrays import Hdf5Array
from tests.support import ar1, kinds_in, labelled, reading, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")

X = ar1([0.3, 0.5, 0.1], 4, 300)
DIVERGING = X[..., 0] > 1


def values_in(path, **options):
    draws = mc.open_draws(path, **options)
    return np.dstack([draws[name] for name in draws])


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_json(path, **arrays):
    path.write_text(json.dumps({name: np.asarray(each).tolist() for name, each in arrays.items()}))


@pytest.fixture(params=["npz", "compressed npz", "hdf5", "json"])
def saved(request, tmp_path):
    """A function that saves arrays by name, and gives the path."""
    writers = {"npz": np.savez, "compressed npz": np.savez_compressed, "hdf5": save_hdf5}

    def save(**arrays):
        path = tmp_path / ("run.npz" if "npz" in request.param else "run")
        if "names" in arrays and request.param == "hdf5":
            arrays["names"] = np.array(arrays["names"], "S")
        writers.get(request.param, save_json)(path, **arrays)
        return path

    return save


def test_one_array_with_names_and_statistics(saved):
    path = saved(samples=X, names=["a", "b[1]", "b[2]"], diverging=DIVERGING, seed=3)
    assert_array_equal(values_in(path), X)
    assert list(reading(path).table.index) == ["a", "b[1]", "b[2]"]
    assert kinds_in(path)[0] == "divergences"


def test_an_array_for_each_variable(saved):
    assert_array_equal(values_in(saved(a=X[..., 0], b=X[..., 1:])), X)
    assert_array_equal(values_in(saved(a=X[0, :, 0], b=X[0, :, 1:])), X[:1])


def test_vectors_are_the_columns_of_a_table(saved):
    columns = dict(zip("abc", X.reshape(-1, 3).T, strict=True))
    assert_array_equal(values_in(saved(**columns, walker=np.repeat(range(4), 300))), X)


def test_other_axes_and_walkers(saved):
    by_step = X.swapaxes(0, 1)
    assert_array_equal(values_in(saved(chain=by_step), dims=("draw", "chain", ...)), X)
    assert_array_equal(values_in(saved(samples=by_step.reshape(-1, 3)), interleaved=4), X)


def test_weights_beside_the_draws(saved):
    weights = np.exp(X[0, :, 0] / 3)
    means = reading(saved(samples=X[0], weights=weights)).table["mean"]
    assert_allclose(means, np.average(X[0], 0, weights))


def test_an_array_that_does_not_fit_is_named(saved):
    assert "observed" in reading(saved(samples=X, observed=np.ones(150))).warned
    path = saved(mu=X[0, :, 0], data=X.ravel())
    assert "name them in var_names" in reading(path).warned
    assert reading(path, var_names="mu").sizes == (1, 300)


def test_counters_and_weights_among_variables(saved):
    read = reading(saved(beta=X[0], step=np.arange(300), weights=np.exp(X[1, :, 0])))
    assert sorted(read.table.index) == ["beta[0]", "beta[1]", "beta[2]", "weights"]
    assert 'roles={"weights": "weight"}' in read.warned


def test_a_virtual_dataset_is_refused(tmp_path):
    save_hdf5(tmp_path / "part.h5", samples=X)
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    layout[:] = h5py.VirtualSource(tmp_path / "part.h5", "samples", X.shape)
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_virtual_dataset("samples", layout)
    with pytest.raises(mc.InputError, match="in other files"):
        mc.summary(tmp_path / "run.h5")


def test_objects_in_an_npz_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    np.savez(tmp_path / "run.npz", samples=X, model=np.array([Trap()]))
    np.savez(tmp_path / "dict.npz", {"x": Trap()})
    assert "pickled: model" in reading(tmp_path / "run.npz").warned
    with pytest.raises(mc.InputError, match="never loaded"):
        mc.open_draws(tmp_path / "dict.npz")
    assert not (tmp_path / "loaded").exists()


def test_hdf5_is_read_on_demand(tmp_path, monkeypatch):
    save_hdf5(tmp_path / "run.h5", a=X, b=X)
    names, get = [], Hdf5Array.__getitem__
    monkeypatch.setattr(Hdf5Array, "__getitem__", lambda x, at: names.append(x.name) or get(x, at))
    draws = mc.open_draws(tmp_path / "run.h5")
    assert not names
    assert_array_equal(draws["b"], X)
    assert set(names) == {"/b"}


def test_hdf5_on_a_cluster(tmp_path, client):
    save_hdf5(tmp_path / "run.h5", samples=X)
    with client.as_current():
        assert_allclose(mc.summary(tmp_path / "run.h5"), mc.summary(X))


def test_records_and_groups_of_hdf5(tmp_path):
    records = [np.rec.fromarrays(chain.T, names="a,b,c") for chain in X]
    save_hdf5(path := tmp_path / "run.h5", **{f"chain_{i}/draws": records[i] for i in range(4)})
    assert_array_equal(values_in(path), X)
    save_hdf5(path, **{"first/x": X, "second/x": X + 1})
    with pytest.raises(mc.InputError, match=r"first, second\. Choose one with group="):
        mc.open_draws(path)
    assert_array_equal(values_in(path, group="second"), X + 1)


@pytest.mark.parametrize("suffix", ["json", "hdf5"])
def test_bilby(tmp_path, suffix):
    x = X.reshape(-1, 3)
    columns = {"m": x[:, 0], "log_likelihood": x[:, 1], "log_prior": x[:, 2]}
    path = tmp_path / f"label_result.{suffix}"
    if suffix == "json":
        content = {name: values.tolist() for name, values in columns.items()}
        posterior = {"__dataframe__": True, "content": content}
        path.write_text(json.dumps({"sampler": "dynesty", "posterior": posterior}))
    else:
        save_hdf5(path, sampler="dynesty", **{f"posterior/{k}": v for k, v in columns.items()})
    verdict = mc.diagnose(path)
    assert verdict.table["mean"].to_dict() == pytest.approx({"m": x[:, 0].mean()})
    assert verdict.unchecked == ("convergence",)


def test_the_json_of_arviz(tmp_path):
    posterior = (
        labelled(X).assign_coords(k=["p", "q", "r"]).assign(s=(("chain", "draw"), X[..., 1]))
    )
    statistics = xr.Dataset({"diverging": (("chain", "draw"), DIVERGING)})
    idata = az.InferenceData(posterior=posterior, sample_stats=statistics)
    idata.to_json(tmp_path / "run.json")
    ours, theirs = mc.diagnose(tmp_path / "run.json"), mc.diagnose(idata)
    pd.testing.assert_frame_equal(ours.table, theirs.table)
    assert ours.problems == theirs.problems


def test_the_json_of_posteriordb(tmp_path):
    chains = [dict(zip(["mu", "t[1]", "t[2]"], chain.T.tolist(), strict=True)) for chain in X]
    with zipfile.ZipFile(tmp_path / "draws.json.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("draws.json", json.dumps(chains))
    assert_array_equal(values_in(tmp_path / "draws.json.zip"), X)


@pytest.mark.parametrize(
    "options",
    [{"orient": each} for each in ("columns", "split", "index", "table")]
    + [{"orient": "records", "lines": True}],
)
def test_the_json_of_pandas(tmp_path, options):
    pd.DataFrame(X[0], columns=list("abc")).to_json(tmp_path / "run.json", **options)
    assert_allclose(values_in(tmp_path / "run.json"), X[:1], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "nested over 64 levels"),
        ('{"a": [1, 2, 3', "line 1: its JSON is damaged"),
        ('{"a": [1, 2]}\n{"a": [1, 2]}\n{"a"', "line 3: its JSON is damaged"),
        ('{"seed": 1, "name": "[[[["}', "no array of numbers"),
        (json.dumps([{f"k{i}": 1} for i in range(400)]), "over 150,000 cells"),
        ("[[1, 2], [3]]", "not of chains, of rows, or of numbers"),
        ("[" + "1," * 200_000 + "1]", "over 150,000 values"),
        ('{"a": "' + "x" * (2 << 20) + '"}', "over 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_json(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(json_files, "MOST_VALUES", 150_000)
    monkeypatch.setattr(json_files, "MOST_BYTES", 1 << 20)
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(mc.InputError, match=message):
        mc.open_draws(tmp_path / "run.json")


@pytest.mark.parametrize("in_memory", [False, True])
def test_objects_of_zarr(tmp_path, in_memory):
    where = zarr.storage.MemoryStore() if in_memory else zarr.storage.LocalStore(tmp_path / "run")
    store(labelled(X), where, group="posterior")
    statistics = xr.Dataset({"diverging": (("chain", "draw"), DIVERGING)})
    store(statistics, where, group="sample_stats", mode="a")
    root = zarr.open_group(where, mode="r")
    for x in (where, root, root["posterior"]):
        assert_allclose(reading(x).table["mean"], X.mean((0, 1)))
        assert kinds_in(x)[0] == "divergences"
    assert_allclose(reading(root["posterior/x"]).table["mean"], X.mean((0, 1)))


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(stream, name):
    with zipfile.ZipFile(stream, "w") as file:
        file.writestr(name, "")


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as file:
        file.addfile(tarfile.TarInfo("chain.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(lambda stream: scipy.io.savemat(stream, {"x": X})), "MATLAB.*writematrix"),
        (written(lambda stream: zipped(stream, "xl/workbook.xml")), "Excel.*as CSV"),
        (written(tarred), "tar archive.*Unpack"),
        (b"HDF5-based Julia Data Format, version 0.2.0\0", r"JLD2.*CSV\.write"),
        (b"TABLE NO.     1: MCMC Bayesian Analysis\n ITERATION THETA1\n", "NONMEM.*as CSV"),
        (b'# gmx energy\n@    title "Energies"\n0.0 1.5\n', "GROMACS.*-xvg none"),
        (pickle.dumps(X), r"pickle.*numpy\.save"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
    ],
    ids=lambda each: each[:6] if isinstance(each, str) else "",
)
def test_other_formats_are_named_with_a_way_out(tmp_path, content, message):
    (tmp_path / "run").write_bytes(content)
    with pytest.raises(mc.InputError, match=message):
        mc.open_draws(tmp_path / "run")


def test_the_raw_points_of_ultranest_are_refused(tmp_path):
    with h5py.File(tmp_path / "points.hdf5", "w") as file:
        file["points"], file.attrs["ncalls"] = X[0], 300
    with pytest.raises(mc.InputError, match="weighted_post"):
        mc.open_draws(tmp_path / "points.hdf5")
