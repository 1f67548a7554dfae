"""`checkpoint=` spares a second call its reads, and never gives the numbers of other draws."""

import functools
import gc
import os
import shutil
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import arviz as az
import dask
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.interpolate
import scipy.io
import scipy.sparse
import scipy.special
import scipy.stats
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask import frontend
from mcmcse_dask.engine import checkpoint
from mcmcse_dask.plots import DrawsPlots
from tests.support import ar1, divergences_in, labelled, mcmcse, store

pytestmark = [
    pytest.mark.filterwarnings("error::mcmcse_dask.InputWarning"),
    pytest.mark.filterwarnings("ignore::mcmcse_dask.ConvergenceWarning"),
]
X, Y = (ar1([0.2, 0.4, 0.5], 2, 1200, seed) for seed in (0, 1))


@pytest.fixture(autouse=True)
def saves(tmp_path, monkeypatch):
    """The parts that are saved, which are those that had to be read."""
    monkeypatch.chdir(tmp_path)
    saved, save = [], checkpoint.Checkpoint.save

    def counted(self, part, value):
        save(self, part, value)
        saved.append(part)

    monkeypatch.setattr(checkpoint.Checkpoint, "save", counted)
    return saved


def means(x, **options):
    return mc.summary(x, checkpoint="parts", **options)["mean"].to_numpy()


def parts():
    return {path.name for path in Path("parts").glob("*.npz")}


def write_zarr(x, path="run.zarr"):
    return store(labelled(x), path, (1, 400, 3), group="posterior")


def write_netcdf(x):
    """Replace the file, which xarray may still hold open."""
    labelled(x).to_netcdf("new.nc", group="posterior", engine="h5netcdf")
    os.replace("new.nc", "run.nc")
    return "run.nc"


def write_classic(x):
    labelled(x).to_netcdf("new.nc", engine="scipy")
    os.replace("new.nc", "run.nc")
    return "run.nc"


def write_hdf5(x):
    with h5py.File("run.h5", "w") as file:
        file["x"] = x
    return "run.h5"


def write_text(x):
    for chain, rows in enumerate(x):
        np.savetxt(f"chain{chain}.csv", rows, "%+.17e", ",", header="a,b,c", comments="")
    return "chain*.csv"


def as_frame(x):
    return pd.DataFrame(x.reshape(-1, 3), columns=list("abc")).assign(chain=np.repeat([0, 1], 1200))


def opener(write, open_it=lambda written: written):
    """A function that stores some draws, and returns one that opens them anew."""
    return lambda x: functools.partial(open_it, write(x))


def open_zarr(path, **options):
    return xr.open_zarr(path, group="posterior", consolidated=False, **options)


def open_tree(path, **options):
    return xr.open_datatree(path, engine="zarr", consolidated=False, **options)


def write_chains(x):
    return [write_zarr(x[[chain]], f"chain{chain}.zarr") for chain in range(2)]


INPUTS = {
    "store": opener(write_zarr),
    "stores": opener(write_chains),
    "netcdf": opener(write_netcdf),
    "hdf5": opener(write_hdf5),
    "text": opener(write_text),
    "npy": opener(lambda x: np.save("x.npy", x) or "x.npy"),
    "npz": opener(lambda x: np.savez("x.npz", x=x) or "x.npz"),
    "parquet": opener(lambda x: as_frame(x).to_parquet("x.parquet") or "x.parquet"),
    "open_draws": opener(write_zarr, mc.open_draws),
    "open_run.sel": opener(write_zarr, lambda path: mc.open_run(path).sel(chain=[1, 0])),
    "open_draws.isel": opener(write_text, lambda path: mc.open_draws(path).isel(chain=[1, 0])),
    "zarr array": opener(write_zarr, lambda path: zarr.open_array(f"{path}/posterior/x")),
    "zarr group": opener(write_zarr, zarr.open_group),
    "zarr in memory": opener(np.copy, lambda x: zarr.create_array({}, data=x)),
    "from_zarr": opener(write_zarr, lambda path: da.from_zarr(f"{path}/posterior/x")),
    "open_zarr": opener(write_zarr, open_zarr),
    "open_zarr without dask": opener(write_zarr, lambda path: open_zarr(path, chunks=None)),
    "open_zarr, computed": opener(write_zarr, lambda path: np.log(np.exp(open_zarr(path) * 2)) / 2),
    "open_datatree": opener(write_zarr, open_tree),
    "open_datatree with dask": opener(write_netcdf, lambda path: xr.open_datatree(path, chunks={})),
    "open_dataset, classic": opener(write_classic, xr.open_dataset),
    "InferenceData": opener(write_netcdf, az.from_netcdf),
    "array": opener(np.copy, np.copy),
    "masked array": opener(np.copy, np.ma.masked_invalid),
    "frame": opener(as_frame, pd.DataFrame.copy),
    "list": opener(np.copy, list),
    "dask": opener(np.copy, lambda x: da.from_array(x, (1, 500, 3), name="same").rechunk(600) + 0),
    "persisted": opener(np.copy, lambda x: (da.from_array(x, 500) + 0).persist()),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_each_input_resumes_until_it_changes(kind, saves):
    opened = INPUTS[kind](X)
    first = means(opened())
    assert_allclose(first, X.mean((0, 1)))
    assert saves
    saves.clear()
    assert_array_equal(means(opened()), first)
    assert not saves
    gc.collect()  # which closes the files that xarray opened
    assert_allclose(means(INPUTS[kind](Y)()), Y.mean((0, 1)))


CALLS = {
    "summary": lambda x, **options: mc.summary(x, quantiles=[0.3], rank=True, **options),
    "diagnose": lambda x, **options: mc.diagnose(x, burn="auto", **options).table,
    "mcse": lambda x, **options: mc.mcse(x, method="obm", **options).se,
    "ess": lambda x, **options: mc.ess(x, method="initseq", **options)["x"],
    "mcse_q": lambda x, **options: mc.mcse_q(x, 0.2, **options).se,
    "mcse_sd": lambda x, **options: mc.mcse_sd(x, **options).se,
    "mcse_multi": lambda x, **options: mc.mcse_multi(x, method="bartlett", **options).cov,
    "multi_ess": mc.multi_ess,
    "multi_rhat": functools.partial(mc.multi_rhat, form="eigenvalue"),
    "rhat": lambda x, **options: mc.rhat(x, **options)["x"],
    "hdi": lambda x, **options: mc.hdi(x, **options)["x"],
    "geweke": lambda x, **options: mc.geweke(x, **options)["x"],
    "autocorr": lambda x, **options: mc.autocorr(x, **options)["x"],
    "batch_size": mc.batch_size,
    "acceptance_rate": mc.acceptance_rate,
    "accessor": lambda x, **options: mc.open_draws(x).mcse.summary(**options),
    "report": lambda x, **options: mc.report(x, "run.html", **options).exists(),
    "trace": lambda x, **options: DrawsPlots(x).trace(**options).lines[0].get_ydata(),
    "ellipse": lambda x, **options: DrawsPlots(x).ellipse(**options).has_data(),
    "qq": lambda x, **options: DrawsPlots(x).qq(**options).has_data(),
}


def test_every_function_resumes_from_one_folder(saves, reads):
    write_zarr(X)
    first = {}
    for name, call in CALLS.items():
        saves.clear()
        first[name] = call("run.zarr", checkpoint="parts")
        assert saves, name
        assert_allclose(first[name], call("run.zarr"), rtol=1e-8, err_msg=name)
    saves.clear()
    reads.clear()
    for name, call in CALLS.items():
        assert_array_equal(call("run.zarr", checkpoint="parts"), first[name], err_msg=name)
        assert not saves, name
    assert not reads


def test_calls_that_differ_in_one_argument_keep_their_parts(saves):
    write_zarr(X)
    lazy = open_zarr("run.zarr")
    for _ in range(2):
        saves.clear()
        for method in ("auto", "bm", "obm", "ar", "tukey"):
            mc.mcse("run.zarr", method=method, checkpoint="parts")
        for chain in range(2):
            assert_allclose(means(lazy.isel(chain=[chain])), X[chain].mean(0))
            assert_allclose(means("run.zarr", coords={"chain": [chain]}), X[chain].mean(0))
    assert not saves


def test_a_call_that_was_cut_off_reads_only_the_rest(saves, monkeypatch):
    write_zarr(X)
    with dask.config.set({"mcmcse.block-size": "10 kB", "scheduler": "sync"}):
        whole, total = mc.summary("run.zarr", checkpoint="other"), len(saves)
        saves.clear()
        save = checkpoint.Checkpoint.save

        def failing(*arguments):
            if len(saves) == total // 2:
                raise OSError("The disk is full.")
            save(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(checkpoint.Checkpoint, "save", failing)
            with pytest.raises(OSError, match="full"):
                means("run.zarr")
        assert_array_equal(mc.summary("run.zarr", checkpoint="parts"), whole)
    assert len(saves) == total > 2


def test_other_options_give_other_numbers():
    values = np.random.default_rng(2).normal(size=(2, 2, 1200)) / 5
    write_zarr(X)
    store(labelled(Y), "run.zarr", (1, 400, 3), group="prior", mode="a")
    square, frame = X[:, :, :2].reshape(40, 40, 3), as_frame(X)

    def total(x):
        return x.sum(-1)

    calls = [
        *(("run.zarr", {"burn": burn}) for burn in (0, 100, 0.5)),
        ("run.zarr", {"thin": 2}),
        ("run.zarr", {"group": "prior"}),
        (write_zarr(Y, "other.zarr"), {}),
        *(("run.zarr", {"log_weights": each}) for each in values),
        *(("run.zarr", {"circular": {"x": period}}) for period in (3, 4)),
        *(("run.zarr", {"coords": {"k": k}, "g": total}) for k in ([0, 2], [0, 1, 2])),
        *((square, {"dims": dims}) for dims in (("chain", "draw", "k"), ("k", "draw", "chain"))),
        *((frame, {"roles": {name: "ignore"}, "g": total}) for name in "ab"),
    ]
    for x, options in calls:
        assert_allclose(mc.summary(x, checkpoint="parts", **options), mc.summary(x, **options))


@pytest.mark.parametrize("open_it", [str, open_tree, mc.open_run])
def test_the_statistics_of_the_sampler_are_followed(open_it):
    write_zarr(X)
    for count in (0, 30, 70):
        diverging = (np.arange(2400) < count).reshape(2, 1200)
        statistics = xr.Dataset({"diverging": (("chain", "draw"), diverging)})
        store(statistics, "run.zarr", (1, 400), group="sample_stats")
        verdict = mc.diagnose(open_it("run.zarr"), checkpoint="parts")
        assert (divergences_in(verdict) if count else len(verdict.problems)) == count


SOURCES = {
    "constant": "g = lambda x: x * {}",
    "global": "a = {}\ndef g(x): return x * a",
    "array": "a = np.full(3, {})\ng = lambda x: np.dstack([x[..., j] * a[j] for j in (0, 1, 2)])",
    "closure": "g = (lambda a: lambda x: x * a)({})",
    "default": "def g(x, a={}): return x * a",
    "other function": "def f(x): return x * {}\ndef g(x): return f(x)",
    "recursion": "def g(x, n=1): return g(x, 0) if n else x * {}",
    "module": "mine.a = {}\ndef g(x): return x * mine.a",
    "partial": "g = functools.partial(np.multiply, {})",
    "wrapper": "@functools.wraps(np.sum)\ndef g(x): return x * {}",
    "import": "def g(x):\n from scipy import special\n return x * special.expit(99) * {}",
    "instance": "@dataclass\nclass G:\n a: int\n def __call__(s, x): return x * s.a\ng = G({})",
    "method": "class G:\n a = property(lambda s: {})\n def f(s, x): return x * s.a\ng = G().f",
    "unpickled": "class G:\n __getstate__ = lambda s: 0\na = G()\na.b = {}\ng = lambda x: x * a.b",
    "frame": "a = pd.DataFrame(dict(b=[{}]))\ndef g(x): return x * a.b[0]",
    "series": "a = pd.Series([{}], ['b'])\ndef g(x): return x * a['b']",
    "xarray": "a = xr.DataArray([{}], dict(k=['b']))\ndef g(x): return x * a.sel(k='b').item()",
    "sparse": "a = scipy.sparse.eye(3) * {}\ndef g(x): return x @ a.toarray()",
    "spline": "g = scipy.interpolate.make_interp_spline([0, 1], [0, {}], k=1)",
    "namespace": "a = types.SimpleNamespace(b={{'c': {{{}}}}})\ng = lambda x: x * max(a.b['c'])",
    "scipy": "d = scipy.stats.norm({})\ndef g(x): return x * d.mean() * scipy.special.expit(99)",
    "vectorize": "g = np.vectorize(lambda x: x * {})",
}


@pytest.mark.parametrize("kind", SOURCES)
def test_g_resumes_until_it_is_edited(kind, saves):
    for cell, (factor, is_new) in enumerate([(2, True), (2, False), (3, True)]):
        names = {"np": np, "pd": pd, "scipy": scipy, "functools": functools, "dataclass": dataclass}
        names |= {
            "mine": types.ModuleType("mine"),
            "__name__": "__main__",
            "xr": xr,
            "types": types,
        }
        exec(compile(SOURCES[kind].format(factor), f"cell{cell}", "exec"), names)
        saves.clear()
        assert_allclose(means(X, g=names["g"]), factor * X.mean((0, 1)))
        assert bool(saves) == is_new


class Loader:
    shape, dtype = X.shape, X.dtype

    def __getitem__(self, key):
        return np.load("x.npy")[key]


def from_the_environment(x):
    return x + float(os.environ["SHIFT"])


@pytest.mark.parametrize(
    ("make", "g", "cause"),
    [
        (Loader, None, "x depends on numpy.load"),
        (
            lambda: da.from_delayed(dask.delayed(np.load)("x.npy"), X.shape, float),
            None,
            "numpy.load",
        ),
        (lambda: da.from_array(X).map_blocks(from_the_environment), None, "x depends on os"),
        (lambda: X, from_the_environment, "g depends on os"),
        (lambda: X, lambda x: x + np.load("x.npy")[0, 0] - X[0, 0], "g depends on numpy.load"),
    ],
)
def test_what_cannot_be_verified_is_read_again(make, g, cause, monkeypatch, saves):
    for shift in (0, 1):
        np.save("x.npy", X + shift)
        monkeypatch.setenv("SHIFT", str(shift))
        with pytest.warns(mc.InputWarning, match=f"checkpoint is not used.*{cause}"):
            assert_allclose(means(make(), g=g), X.mean((0, 1)) + shift)
    assert not saves


def by_an_import(x):
    from scipy import io

    return x * io.mmread("w.mtx")[0, 0]


@functools.cache
def remembered():
    return 2


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        (by_an_import, "scipy.io"),
        (lambda x: x * np.lib.npyio.NpzFile("w.npz")["w"], "NpzFile"),
        (lambda x: x * dask.config.get("factor"), "dask.config"),
        (lambda x: x * remembered(), "the cache of remembered"),
    ],
)
def test_a_g_with_outside_state_is_not_resumed(g, cause, saves):
    scipy.io.mmwrite("w.mtx", np.array([[2.0, 3.0]]))
    np.savez("w.npz", w=2)
    with dask.config.set(factor=2), pytest.warns(mc.InputWarning, match=f"g depends on.*{cause}"):
        assert_allclose(means(X, g=g), 2 * X.mean((0, 1)))
    assert not saves


@pytest.mark.parametrize("kind", ["virtual", "link"])
def test_hdf5_that_refers_to_other_files_is_not_resumed(kind):
    part = os.path.abspath(write_hdf5(X))
    with h5py.File("all.h5", "w") as file:
        if kind == "link":
            file["x"] = h5py.ExternalLink(part, "x")
        else:
            layout = h5py.VirtualLayout(X.shape, X.dtype)
            layout[:] = h5py.VirtualSource(part, "x", X.shape)
            file.create_virtual_dataset("x", layout)
    with xr.open_dataset("all.h5", engine="h5netcdf", phony_dims="sort") as opened:
        named = opened.rename(dict(zip(opened.x.dims, ("chain", "draw", "k"), strict=True)))
        with pytest.warns(mc.InputWarning, match="the files that .*all.h5 refers to"):
            assert_allclose(means(named), X.mean((0, 1)))


def test_a_copy_from_an_archive_that_has_changed_leaves_no_old_numbers():
    def write(x):
        np.save("x.npy", x)
        shutil.make_archive("all", "zip", base_dir="x.npy")

    write(X)
    with dask.config.set({"mcmcse.block-size": "10 kB"}):
        held = mc.open_run("zip://x.npy::all.zip")
        write(Y)
        assert_allclose(means(held), X.mean((0, 1)))
        assert_allclose(means("zip://x.npy::all.zip"), Y.mean((0, 1)))


def test_calls_make_one_folder_at_the_same_time():
    def open_it(folder):
        with checkpoint.Checkpoint(folder, "").in_use():
            return (folder / "checkpoint.json").exists()

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(open_it, [Path(f"parts{i // 4}") for i in range(800)]))


def test_an_empty_folder_is_used_where_it_is():
    before = os.stat(".")
    mc.ess(X, checkpoint=".")
    assert os.path.samestat(os.stat(os.getcwd()), before)
    assert list(Path().glob("*.npz"))


def test_on_a_cluster(client, saves):
    write_zarr(X)
    with client.as_current(), dask.config.set(scheduler=client):
        first = means(open_zarr("run.zarr").isel(draw=slice(100, None)))
        assert saves
        saves.clear()
        assert_array_equal(means(open_zarr("run.zarr").isel(draw=slice(100, None))), first)
        assert not saves
        with pytest.warns(mc.InputWarning, match="held by a cluster"):
            assert_allclose(means(client.persist(da.from_array(X) + 1)), X.mean((0, 1)) + 1)
    assert_allclose(first, X[:, 100:].mean((0, 1)))


def test_a_dataset_whose_file_was_replaced_leaves_no_old_numbers():
    with xr.open_dataset(write_netcdf(X), group="posterior") as held_open:
        write_netcdf(Y)
        with pytest.warns(mc.InputWarning, match="an earlier version is still open"):
            assert_allclose(means(held_open), X.mean((0, 1)))
        assert_allclose(held_open["x"], X)
    with xr.open_dataset("run.nc", group="posterior") as opened:
        assert_allclose(means(opened), Y.mean((0, 1)))


@pytest.mark.parametrize(("kind", "protocol"), [("npy", ""), ("hdf5", ""), ("hdf5", "file://")])
def test_a_copy_that_keeps_the_size_and_the_time(kind, protocol):
    for x in (X, Y):
        path = os.path.abspath(INPUTS[kind](x)())
        os.utime(path, (1e9, 1e9))
        assert_allclose(means(protocol + path), x.mean((0, 1)))


@pytest.mark.parametrize("open_it", [str, open_zarr])
def test_a_store_that_changes_meanwhile(open_it, monkeypatch):
    array, save = zarr.open_array(f"{write_zarr(X)}/posterior/x"), checkpoint.Checkpoint.save

    def meddling(*arguments):
        array[1, 800:] = Y[1, 800:]
        save(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "save", meddling)
        with pytest.raises(mc.InputError, match="x/c/1/2/0 changed while"):
            means(open_it("run.zarr"))
    assert_allclose(means(open_it("run.zarr")), array[:].mean((0, 1)))


def test_stale_parts_do_not_pile_up(monkeypatch, saves):
    monkeypatch.setattr(checkpoint, "_MOST_OWNERS", 3)
    means(write_zarr(X))
    count = len(parts())
    means(write_zarr(Y))
    assert len(parts()) == count
    for shift in range(5):
        means(X + shift)
        saves.clear()
        means("run.zarr")
        assert not saves
    assert len({name.partition("-")[0] for name in parts()}) == 3


@pytest.mark.slow
def test_another_process_resumes():
    script = """if True:
        import numpy as np, xarray as xr, mcmcse_dask as mc
        scales = {"a", "b", "c"}
        g = lambda x: np.exp(x / len(scales))
        lazy = xr.open_zarr("run.zarr", group="posterior", consolidated=False)
        for x in (lazy, 2 * mc.open_draws("run.zarr"), xr.open_datatree("run.nc")):
            mc.summary(x, g=g, quantiles=[0.5], checkpoint="parts", progress=True)
    """
    write_zarr(X), write_netcdf(X)
    first, second = (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "Resumed" not in first.stderr
    assert second.stderr.count("Resumed from parts, which spared 100.0%") == 3


def test_the_commands_share_a_folder():
    write_zarr(X)
    commands = ["summary", "summary --burn 9", "diagnose --burn auto", "cov -o c.nc", "report"]
    for is_repeat in (False, True):
        for command in commands:
            outcome = mcmcse(*command.split(), "run.zarr", "--checkpoint", "parts")
            assert outcome.code == 0, outcome.err
            assert ("Resumed" in outcome.err) == ("spared 100.0%" in outcome.err) == is_repeat


def test_a_first_run_does_not_say_that_it_resumed():
    job = {"inputs": {"paths": write_zarr(X)}, "selection": {"burn": "auto"}, "checkpoint": "parts"}
    said = []
    mc.run_job(job | {"analyses": [{"kind": "summary"}]}, notify=said.append)
    assert not said


def test_a_resumed_result_has_the_same_messages():
    verdicts = [mc.diagnose(X, checkpoint=folder) for folder in (None, False, "parts", "parts")]
    assert len({verdict.messages for verdict in verdicts}) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.ess(X, checkpoint=True), "must name a folder"),
        (lambda: mc.ess(X, checkpoint=""), "must name a folder"),
        (
            lambda: mc.ess(X, checkpoint="memory://me:hush@parts"),
            "local folder, not memory://parts",
        ),
        (lambda: mc.ess(X, checkpoint="no/parts"), "does not exist"),
        (lambda: mc.ess(X, checkpoint="run.zarr"), "not an earlier"),
        (lambda: mc.ess("run.zarr", checkpoint="run.zarr/parts"), "inside the input"),
        (lambda: mc.multi_ess(mc.mcse_multi(X), checkpoint="parts"), "checkpoint cannot apply"),
        (lambda: mc.Monitor().update(X, checkpoint="parts"), "does not take checkpoint"),
        (lambda: frontend.Watcher([], {"checkpoint": "parts"}, frontend.Goal()), "cannot apply"),
        (lambda: frontend.Files(["run.zarr"]).open_groups({"checkpoint": "parts"}, None), "cannot"),
    ],
)
def test_misuse(call, message):
    write_zarr(X)
    with pytest.raises(mc.InputError, match=message):
        call()
    assert not list(Path().rglob("parts"))
