"""A chain in pieces, a resumed log, and compressed text."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcmcse_dask as mc
from mcmcse_dask.frontend import Goal, Watcher
from mcmcse_dask.storage.file_arrays import NpyArray
from tests.support import ar1, kinds_in, labelled, mcmcse, reading, stan_text, store

pytestmark = pytest.mark.filterwarnings("ignore::mcmcse_dask.MCSEWarning")

X = ar1([0.3, 0.5, 0.1], 2, 600)
EDGES = [0, 3, 40, *range(100, 601, 50)]
PIECES = [slice(*EDGES[i : i + 2]) for i in range(len(EDGES) - 1)]
FRAME = pd.DataFrame(X[0], columns=list("abc"))
COMPRESSORS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
}


def values_in(path, **options):
    draws = mc.open_draws(path, **options)
    return np.dstack([draws[name] for name in draws])


WRITERS = {
    "npy": lambda path, rows: np.save(path, X[0, rows]),
    "npz": lambda path, rows: np.savez(path, a=X[0, rows, 0], b=X[0, rows, 1:]),
    "txt": lambda path, rows: np.savetxt(path, X[0, rows]),
    "csv": lambda path, rows: FRAME[rows].to_csv(path, index_label="iter"),
    "tsv": lambda path, rows: FRAME[rows].reset_index(drop=True).to_csv(path, sep="\t"),
    "parquet": lambda path, rows: FRAME[rows].to_parquet(path),
    "out": lambda path, rows: path.write_text(stan_text(X[0, rows])),
    "zarr": lambda path, rows: store(labelled(X[:1, rows]), path),
    "nc": lambda path, rows: labelled(X[:1, rows]).to_netcdf(path, engine="h5netcdf"),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_pieces_make_one_chain(tmp_path, suffix):
    for number, rows in enumerate(PIECES):
        WRITERS[suffix](tmp_path / f"part{number}.{suffix}", rows)
    assert_allclose(values_in(tmp_path, join="draws"), X[:1], rtol=1e-14)
    joined = mc.summary(tmp_path / f"part*.{suffix}", join="draws", burn=50, thin=3)
    assert_allclose(joined, mc.summary(X[0, 50::3]))


def test_pieces_of_several_chains(tmp_path):
    for number, rows in enumerate(PIECES[2:]):
        statistics = {"diverging": X[:, rows, 0] > 1}
        np.savez(tmp_path / f"batch_{number}.npz", samples=X[:, rows], **statistics)
    assert_array_equal(values_in(tmp_path, join="draws"), X[:, 40:])
    assert kinds_in(tmp_path, join="draws")[0] == "divergences"


@pytest.mark.parametrize(
    "pieces",
    [[X[0, rows] for rows in PIECES], [FRAME[rows] for rows in PIECES], list(X[0])],
    ids=["arrays", "frames", "draws"],
)
def test_a_list_of_pieces(pieces):
    assert_allclose(mc.summary(pieces, join="draws"), mc.summary(X[0]))


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("npy", np.save),
        ("npz", lambda path, draw: np.savez(path, a=draw[0], b=draw[1:])),
        ("txt", np.savetxt),
        ("dat", lambda path, draw: np.savetxt(path, draw[None])),
        ("csv", lambda path, draw: np.savetxt(path, draw[None], delimiter=",", header="a,b,c")),
    ],
)
def test_a_file_for_each_draw(tmp_path, suffix, write):
    for number, draw in enumerate(X[0, :120]):
        write(tmp_path / f"draw{number}.{suffix}", draw)
    assert_array_equal(values_in(tmp_path, join="draws"), X[:1, :120])


def test_pieces_are_read_on_demand(tmp_path, monkeypatch):
    for number, rows in enumerate(PIECES):
        np.save(tmp_path / f"part{number}.npy", X[0, rows])
    draws = mc.open_draws(tmp_path, join="draws")
    read, get = [], NpyArray.__getitem__
    monkeypatch.setattr(NpyArray, "__getitem__", lambda x, at: read.append(x) or get(x, at))
    assert_array_equal(draws["x"], X[:1])
    assert len(read) == len(PIECES)


def test_files_whose_draws_are_numbered_on_suggest_joining(tmp_path):
    for number in range(3):
        WRITERS["csv"](tmp_path / f"{number}.csv", slice(200 * number, 200 * (number + 1)))
    assert 'pass join="draws"' in reading(tmp_path).warned
    assert "1 chain of 600 draws" in mcmcse("diagnose", tmp_path, "--join", "draws").out


def test_pieces_must_have_the_same_columns(tmp_path):
    FRAME.to_csv(tmp_path / "1.csv")
    FRAME.rename(columns={"c": "d"}).to_csv(tmp_path / "2.csv")
    with pytest.raises(mc.InputError, match=r"different columns.*c, d"):
        mc.open_draws(tmp_path, join="draws")
    with pytest.raises(mc.InputError, match=r"x\[1\]"):
        mc.summary([X[0], X[0, :, :2]], join="draws")


def log_of(*spans):
    rows = np.concatenate([np.arange(*span) for span in spans])
    return FRAME.iloc[rows].set_axis(1000 * rows).to_csv(sep="\t", index_label="Sample")


def test_a_resumed_log_repeats_its_last_state(tmp_path):
    (tmp_path / "run.log").write_text(log_of((0, 301), (300, 600)))
    assert_allclose(values_in(tmp_path / "run.log"), X[:1], rtol=1e-14)
    assert reading(tmp_path / "run.log").warned == ""
    (tmp_path / "run.log").write_text(log_of((0, 301)))
    (tmp_path / "run2.log").write_text(log_of((300, 600)))
    paths = [tmp_path / "run.log", tmp_path / "run2.log"]
    assert_allclose(values_in(paths, join="draws"), X[:1], rtol=1e-14)


def test_a_table_repeats_its_last_state(tmp_path):
    table = FRAME.iloc[np.r_[0:301, 300:600]].reset_index(names="iter")
    table.to_csv(path := tmp_path / "run.csv", index=False)
    for x in (table, path):
        assert_allclose(mc.summary(x), mc.summary(X[0]))
    watcher = Watcher([str(path)], {}, Goal())
    watcher.poll()
    assert watcher.monitor.nsim == 600


@pytest.mark.parametrize("rows", [1, 10])
def test_a_sticky_chain_in_small_pieces_has_no_counter(tmp_path, rows):
    sticky = FRAME.iloc[np.arange(600) // 4].reset_index(drop=True)
    for start in range(0, 600, rows):
        sticky[start : start + rows].to_csv(tmp_path / f"{start}.csv", index=False)
    assert_allclose(values_in(tmp_path, join="draws"), sticky.to_numpy()[None], rtol=1e-14)


def test_a_checkpoint_knows_the_order_of_the_pieces(tmp_path):
    paths = [tmp_path / "first.csv", tmp_path / "restart.csv"]
    FRAME.to_csv(paths[0], index=False)
    (FRAME + 10).to_csv(paths[1], index=False)
    for order, shift in ((paths[::-1], 0), (paths, 10)):
        job = {"inputs": {"paths": order, "join": "draws"}, "selection": {"burn": 600}}
        job |= {"analyses": [{"kind": "summary"}], "checkpoint": tmp_path / "checkpoint"}
        assert_allclose(mc.run_job(job)[0]["mean"], X[0].mean(0) + shift)


def test_a_log_that_went_back_to_a_checkpoint(tmp_path):
    (tmp_path / "run.log").write_text(log_of((0, 350), (300, 600)))
    assert_allclose(values_in(tmp_path / "run.log"), X[:1], rtol=1e-14)
    assert "wrote 50 of its Sample numbers again" in reading(tmp_path / "run.log").warned


@pytest.mark.parametrize("suffix", COMPRESSORS)
def test_compressed_text(tmp_path, suffix):
    compress, text = COMPRESSORS[suffix], stan_text(X[0], 100).encode()
    path = tmp_path / f"chain.csv.{suffix}"
    # Two streams, as when a job appends to the file.
    path.write_bytes(compress(text[:9000]) + compress(text[9000:]))
    assert_array_equal(values_in(path), X[:1, 100:])
    path.write_bytes(compress(text)[:-200])
    with pytest.raises(mc.InputError, match=path.name):
        mc.open_draws(path)


def test_a_zip_stands_for_its_chains(tmp_path):
    with zipfile.ZipFile(tmp_path / "run.zip", "w", zipfile.ZIP_DEFLATED) as file:
        for name, chain in (("run/chain_10.csv", X[1]), ("run/chain_9.csv", X[0])):
            file.writestr(name, stan_text(chain))
        file.writestr("run/README.md", "Two chains")
        file.writestr("__MACOSX/run/._chain_9.csv", b"\0\5\x16\7")
    assert_array_equal(values_in(tmp_path / "run.zip"), X)
