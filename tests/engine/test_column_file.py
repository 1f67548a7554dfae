"""Ranks of a store whose chunks span more columns than memory holds."""

import errno
import os
import shutil
from unittest import mock

import dask
import pytest
from pandas.testing import assert_frame_equal

import mcmcse_dask as mc
from mcmcse_dask.reductions.columns import WholeColumns
from tests.support import ar1, labelled, mcmcse, store


@pytest.fixture
def scratch(tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    small = {"mcmcse.block-size": "128 kB", "mcmcse.task-memory": "8 MB"}
    with dask.config.set(small | {"temporary-directory": str(folder)}):
        yield folder


@pytest.fixture(params=["float64", "float32"])
def run(request, tmp_path):
    data = labelled(ar1([0.3] * 40, 4, 20_001).astype(request.param))
    return mc.summary(data, rank=True), store(data, tmp_path / "run.zarr", (1, 200, 40))


def test_one_read_gives_the_same_numbers_and_leaves_no_file(run, scratch, reads):
    expected, path = run
    assert_frame_equal(mc.summary(path, rank=True), expected, rtol=1e-9)
    assert set(reads.values()) == {1}
    assert not list(scratch.iterdir())


def test_without_room_the_store_is_read_again(run, scratch, reads):
    expected, path = run
    with mock.patch.object(shutil, "disk_usage", return_value=mock.Mock(free=1000)):
        assert_frame_equal(mc.summary(path, rank=True), expected, rtol=1e-9)
    assert min(reads.values()) > 1


def test_a_disk_that_fills_is_named(run, scratch):
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with (
        mock.patch.object(os, "pwrite", side_effect=full),
        pytest.raises(mc.InputError, match=f"being sorted in {scratch}: No space left"),
    ):
        mc.summary(run[1], rank=True)


def test_a_matrix_does_not_make_ranks_hold_every_column(run, scratch, monkeypatch):
    widths, block = set(), WholeColumns.block
    monkeypatch.setattr(
        WholeColumns, "block", lambda self, b: widths.add(b.values.shape[2]) or block(self, b)
    )
    monkeypatch.setattr(shutil, "disk_usage", lambda _: mock.Mock(free=0))
    assert mcmcse("summary", run[1], "--rank").code == 0
    assert max(widths) <= 12
