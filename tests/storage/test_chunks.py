"""The reader of chunks gives what zarr's does."""

import numcodecs
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from zarr.codecs import (
    BloscCodec,
    BytesCodec,
    Crc32cCodec,
    GzipCodec,
    ShardingCodec,
    TransposeCodec,
)

import mcmcse_dask as mc
from mcmcse_dask.storage.hierarchy import node_at
from mcmcse_dask.storage.location import Location

LAYOUTS = {
    "default": {},
    "raw": {"compressors": None, "dtype": "f4", "fill_value": np.nan},
    "two compressors": {
        "compressors": [BloscCodec(), GzipCodec()],
        "dtype": "i2",
        "fill_value": -7,
    },
    "checksum": {"compressors": [Crc32cCodec()]},
    "big-endian": {"serializer": BytesCodec(endian="big")},
    "transposed": {"filters": [TransposeCodec(order=(2, 0, 1))]},
    "flat keys": {"chunk_key_encoding": {"name": "v2"}, "dtype": "bool"},
    "shards": {"shards": (2, 12, 4)},
    "index first": {
        "chunks": (2, 12, 4),
        "compressors": None,
        "serializer": ShardingCodec(chunk_shape=(1, 4, 2), index_location="start"),
    },
    "format 2": {"zarr_format": 2, "dtype": ">f8"},
    "format 2, by columns": {"zarr_format": 2, "order": "F", "fill_value": None},
    "format 2, filtered": {"zarr_format": 2, "dtype": "i8", "filters": [numcodecs.Delta("i8")]},
}


@pytest.fixture(scope="module", params=LAYOUTS)
def array(request, tmp_path_factory):
    options = {"chunks": (1, 4, 2), "dtype": "f8"} | LAYOUTS[request.param]
    array = zarr.create_array(tmp_path_factory.mktemp("array"), shape=(3, 30, 5), **options)
    array[:, :17] = np.random.default_rng(0).integers(0, 99, (3, 17, 5))
    return array


@given(st.tuples(*(st.slices(n).filter(lambda s: (s.step or 1) > 0) for n in (3, 30, 5))))
@pytest.mark.slow
def test_any_box(array, box):
    assert_array_equal(node_at(Location(str(array.store.root)))[box], array[...][box])


@pytest.mark.parametrize("layout", ["default", "raw", "checksum", "shards", "format 2"])
def test_a_short_chunk_is_named(tmp_path, layout):
    options = {"chunks": (1, 4, 2), "dtype": "f8"} | LAYOUTS[layout]
    zarr.create_array(tmp_path, shape=(3, 30, 5), **options)[:] = np.arange(450).reshape(3, 30, 5)
    chunk = tmp_path / ("1.1.0" if layout == "format 2" else "c/1/1/0")
    chunk.write_bytes(chunk.read_bytes()[:-8])
    with pytest.raises(mc.InputError, match=f"{chunk} is short or corrupt"):
        mc.summary(tmp_path)
