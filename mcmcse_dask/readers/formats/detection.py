"""The table of formats, and the test of content that picks one."""

from collections.abc import Callable
from functools import partial

from mcmcse_dask.base.errors import InputError, InputWarning, reading
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.readers.formats import (
    arrays,
    coda,
    getdist,
    netcdf,
    parquet,
    stan,
    stores,
    table,
    tracelog,
)
from mcmcse_dask.readers.formats.row_groups import read_rows
from mcmcse_dask.run.axes import Dims
from mcmcse_dask.run.run import Groups
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import Head

# The formats with a row for each draw, by the function that reads their header.
ROW_FORMATS = {
    "stan": stan.header,
    "getdist": getdist.header,
    "tracelog": tracelog.header,
    "table": table.header,
}
FORMATS: dict[str, Callable[[Location, Dims], Groups]] = {
    "zarr": stores.read,
    "netcdf": netcdf.read,
    "emcee": arrays.read_emcee,
    "npy": arrays.read_npy,
    "parquet": parquet.read,
    "coda": coda.read,
    **{name: partial(read_rows, header) for name, header in ROW_FORMATS.items()},
}

# The formats whose files may also have groups without draws, by the function that loads one.
WITHOUT_DRAWS = {"zarr": stores.without_draws, "netcdf": netcdf.without_draws}
# The formats whose axes are fixed.
TABLES = ("parquet", "coda", *ROW_FORMATS)

_HDF5 = b"\x89HDF"
_MAGIC = {
    b"PK\x03\x04": "zarr",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x93NUM": "npy",
    b"PAR1": "parquet",
}
_TEXT_TESTS = {
    "stan": stan.matches,
    "coda": coda.matches,
    "getdist": getdist.matches,
    "tracelog": tracelog.matches,
}


def is_hdf5(location: Location) -> bool:
    """Whether this is a file that starts with HDF5's signature, as emcee's and netCDF 4's do."""
    with reading(location):
        if location.is_folder() or location.is_zarr():
            return False
        with location.open() as stream:
            return stream.read(4) == _HDF5


def detect(location: Location, lenient: Messages | None = None) -> str | None:
    """The name of a file's format, judged by its content. Unrecognised text is a "table".

    An unreadable file raises `InputError`; or, if `lenient` is given, adds a warning to it and
    returns None.
    """
    try:
        with reading(location):
            if location.is_zarr():
                return "zarr"
            with location.open() as stream:
                magic = stream.read(4)
            if magic == _HDF5:
                return "emcee" if arrays.emcee_groups(location) else "netcdf"
            if magic in _MAGIC:
                return _MAGIC[magic]
            head = Head.of(location)
            return next((name for name, matches in _TEXT_TESTS.items() if matches(head)), "table")
    except InputError as error:
        if lenient is None:
            raise
        lenient.add(str(error), InputWarning)
        return None
