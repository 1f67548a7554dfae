"""Zarr metadata that only zarr itself knows, or that nothing here does."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import mcmcse_dask as mc
from tests.servers import web
from tests.support import ar1, labelled, store

X = ar1([0.2, 0.5, 0.8], 4, 3000)
PLAIN = mc.summary(X)
UNEVEN = [[1, 3], [500, 1500, 1000], [3]]
ALLOWED = {"array.rectilinear_chunks": True}
ZARR_HAS_THEM = hasattr(zarr.Array, "write_chunk_sizes")
needs_rectilinear = pytest.mark.skipif(not ZARR_HAS_THEM, reason="this zarr has no such grids")


def rectilinear(where, **layout):
    with zarr.config.set(ALLOWED):
        group = zarr.open_group(where, mode="w")
        names = ("chain", "draw", "k")
        layout = layout or {"chunks": UNEVEN}
        x = group.create_array("x", shape=X.shape, dtype="f8", dimension_names=names, **layout)
        x[:] = X
    return group


def edited(path, **changes):
    """A store of X, with these entries in the metadata of its array."""
    store(labelled(X), path, (1, 500, 3))
    file = path / "x/zarr.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))
    return path


@needs_rectilinear
@pytest.mark.filterwarnings("error::mcmcse_dask.InputWarning")
@pytest.mark.parametrize("layout", [{}, {"shards": UNEVEN, "chunks": (1, 100, 3)}])
def test_a_rectilinear_store_is_read(tmp_path, layout):
    path = tmp_path / "run.zarr"
    rectilinear(path, **layout)
    assert_allclose(mc.summary(path), PLAIN)
    assert_allclose(mc.summary(path / "x"), PLAIN)
    assert_allclose(mc.summary(path, burn=700, thin=3), mc.summary(X, burn=700, thin=3))
    assert_allclose(pickle.loads(pickle.dumps(mc.open_draws(path)))["x"], X)
    with web(tmp_path, lists=True) as server:
        assert_allclose(mc.summary(f"{server.url}/run.zarr"), PLAIN)
    assert not zarr.config.get("array.rectilinear_chunks")


@needs_rectilinear
@pytest.mark.parametrize("layout", [{}, {"shards": UNEVEN, "chunks": (1, 100, 3)}])
def test_rectilinear_objects_are_read(layout):
    group = rectilinear(zarr.storage.MemoryStore(), **layout)
    with zarr.config.set(ALLOWED):
        lazy = [xr.open_zarr(group.store, consolidated=False, chunks=c) for c in (None, {})]
        array = group["x"]
    for x in (group, group.store, array, *lazy):
        assert_allclose(mc.summary(x), PLAIN)


@needs_rectilinear
def test_an_absent_rectilinear_chunk_is_noticed(tmp_path):
    rectilinear(tmp_path / "run.zarr")
    (tmp_path / "run.zarr/x/c/1/2/0").unlink()
    with pytest.warns(mc.MCSEWarning) as caught:
        mc.summary(tmp_path / "run.zarr")
    assert any("lacks 1 of its 6 chunks" in str(each.message) for each in caught)


@pytest.mark.skipif(ZARR_HAS_THEM, reason="this zarr reads them")
def test_an_older_zarr_gets_a_refusal(tmp_path):
    settings = {"kind": "inline", "chunk_shapes": [1, [[500, 6]], 3]}
    grid = {"name": "rectilinear", "configuration": settings}
    with pytest.raises(mc.InputError, match=r"run.zarr/x .*'rectilinear'.*Upgrade zarr"):
        mc.summary(edited(tmp_path / "run.zarr", chunk_grid=grid))


@pytest.mark.parametrize("inner", ["", "x"])
@pytest.mark.parametrize(
    "changes",
    [
        {"chunk_grid": {"name": "novel", "configuration": {"chunk_shape": [1, 500, 3]}}},
        {"chunk_key_encoding": {"name": "novel"}},
        {"storage_transformers": [{"name": "novel"}]},
        {"codecs": [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "novel"}]},
        {"novel": {"must_understand": True}},
        {"data_type": "novel"},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_unknown_metadata_are_refused_by_name(tmp_path, changes, inner):
    with pytest.raises(mc.InputError, match=r"run.zarr/x .*novel.*Upgrade zarr"):
        mc.summary(edited(tmp_path / "run.zarr", **changes) / inner)


@pytest.mark.parametrize(
    "changes", [{"novel": {"must_understand": False}}, {"chunk_key_encoding": "default"}]
)
def test_what_the_format_allows_is_read(tmp_path, changes):
    assert np.array_equal(mc.open_draws(edited(tmp_path / "run.zarr", **changes))["x"], X)
