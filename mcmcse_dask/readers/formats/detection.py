"""The table of formats, and the test of content that picks one."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.files import ZARR_MARKS
from mcmcse_dask.readers.containers.named_arrays import Arrays
from mcmcse_dask.readers.formats import (
    arrow,
    coda,
    cosmosis,
    emcee,
    foreign,
    getdist,
    hdf5,
    json_files,
    nested,
    netcdf,
    numpy_files,
    r_files,
    stan,
    stores,
    table,
    tracelog,
)
from mcmcse_dask.readers.formats.row_groups import read_rows
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Groups
from mcmcse_dask.storage.compression import decompressed, is_compressed, plain_name
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import Head
from mcmcse_dask.storage.zip_members import ZIP_MARK, ZipMember, open_zip

# The text formats with a row for each draw, by the function that reads their header.
ROW_FORMATS = {
    "stan": stan.header,
    "getdist": getdist.header,
    "cosmosis": cosmosis.header,
    "nested": nested.header,
    "tracelog": tracelog.header,
    "table": table.header,
}
# The formats of tables, by the function that reads one from a file, or from several pieces.
TABLE_FORMATS: dict[str, Callable[[Sequence[Location], ReadOptions], Groups]] = {
    "parquet": partial(arrow.read, arrow.parquet_batches),
    "feather": partial(arrow.read, arrow.feather_batches),
    **{name: partial(read_rows, header) for name, header in ROW_FORMATS.items()},
}
# The other formats, by the function that reads one file.
FILE_FORMATS: dict[str, Callable[[Location, ReadOptions], Groups]] = {
    "zarr": stores.read,
    "netcdf": netcdf.read,
    "emcee": emcee.read,
    "hdf5": hdf5.read,
    "npy": numpy_files.read_npy,
    "npz": numpy_files.read_npz,
    "json": json_files.read,
    "r": r_files.read,
    "coda": coda.read,
}
FORMATS = (*FILE_FORMATS, *TABLE_FORMATS)

# The formats in which a file may be a single draw, by the function that lists its arrays.
ARRAYS_OF: dict[str, Callable[[Location], Arrays]] = {
    "npy": numpy_files.npy_arrays,
    "npz": numpy_files.npz_arrays,
    "hdf5": hdf5.root_arrays,
    "json": json_files.arrays,
}
# The formats whose files may also have groups without draws, by the function that loads one.
WITHOUT_DRAWS = {"zarr": stores.without_draws, "netcdf": netcdf.without_draws}
# The formats whose axes are fixed.
TABLES = ("coda", *TABLE_FORMATS)
# What `detect` calls a zip file that is no format itself, and so stands for the files in it.
ZIP = "zip"

_START_BYTES = 1 << 12
_HDF5 = b"\x89HDF"
# The binary formats that are read in place, by how they start.
_MAGIC = {
    rb"CDF[\x01\x02\x05]": "netcdf",
    rb"\x93NUMPY": "npy",
    rb"PAR1": "parquet",
    rb"ARROW1|FEA1|\xff\xff\xff\xff...\x00": "feather",
    _HDF5: "hdf5",
    ZIP_MARK: ZIP,
}
_TEXT_TESTS = {
    "stan": stan.matches,
    "coda": coda.matches,
    "cosmosis": cosmosis.matches,
    "nested": nested.matches,
    "getdist": getdist.matches,
    "tracelog": tracelog.matches,
}


def _first_bytes(location: Location) -> bytes:
    with location.open() as stream:
        return stream.read(_START_BYTES)


def is_hdf5(location: Location) -> bool:
    """Whether this is a file that starts with HDF5's signature, as emcee's and netCDF 4's do."""
    with reading(location):
        if location.is_folder() or location.is_zarr():
            return False
        return _first_bytes(location).startswith(_HDF5)


def is_zip_of_files(location: Location) -> bool:
    """Whether this is a zip file that stands for the files in it, unlike a store or an .npz."""
    with reading(location):
        if location.is_zarr() or isinstance(location, ZipMember):
            return False
        return _first_bytes(location).startswith(ZIP_MARK) and _format_of_zip(location) == ZIP


def _format_of_zip(location: Location) -> str:
    members = open_zip(location).namelist()
    foreign.refuse_if_foreign_zip(location, members)
    if any(member.endswith(ZARR_MARKS) for member in members):
        return "zarr"
    return "npz" if all(member.endswith(".npy") for member in members) else ZIP


def _format_of_hdf5(location: Location) -> str:
    if emcee.emcee_groups(location):
        return "emcee"
    return "netcdf" if hdf5.is_netcdf(location) else "hdf5"


def detect(location: Location) -> str:
    """The name of a file's format, judged by its content. Unrecognised text is a "table"."""
    with reading(location):
        if location.is_zarr():
            return "zarr"
        start = _first_bytes(location)
        is_packed = is_compressed(start) or isinstance(location, ZipMember)
        if is_compressed(start):
            with decompressed(location) as stream:
                start = stream.read(_START_BYTES)
        binary = next((name for mark, name in _MAGIC.items() if re.match(mark, start, re.S)), None)
        if binary and is_packed:
            raise InputError(f"{location} is compressed {binary}, which must be unpacked first.")
        if binary == ZIP:
            return _format_of_zip(location)
        if binary:
            return _format_of_hdf5(location) if binary == "hdf5" else binary
        foreign.refuse_if_foreign(location, plain_name(location), start)
        if r_files.matches(start):
            return "r"
        if json_files.matches(start):
            return "json"
        head = Head.of(location)
        return next((name for name, matches in _TEXT_TESTS.items() if matches(head)), "table")
