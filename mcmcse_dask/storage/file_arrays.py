"""Arrays in HDF5, .npy and .npz files. Each opens its file for each read, and holds none open."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.files import in_scratch, scratch_file
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.settings import setting
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.zip_members import open_zip

h5py = Lazy("h5py")
# NumPy parses a header with `ast`, which in Python 3.11 can fail if two threads use it at once.
PARSING_NPY = threading.Lock()


@contextmanager
def open_hdf5(location: Location) -> Iterator[Any]:
    """Yield an HDF5 file, opened so that it takes no lock that a sampler might hold or want."""
    with location.open() as stream, h5py.File(stream, "r") as file:
        yield file


def _lies_elsewhere(dataset: Any) -> bool:
    """Whether an HDF5 dataset keeps its values in other files."""
    return bool(dataset.is_virtual or dataset.external)


def uses_other_files(location: Location) -> bool:
    """Whether a local file is HDF5 with links to other files, or with values that lie in them."""
    if not h5py.is_hdf5(location.url):
        return False
    with open_hdf5(location) as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        if any(isinstance(link, h5py.ExternalLink) for link in links.values()):
            return True
        members = map(file.get, links)
        return any(_lies_elsewhere(each) for each in members if isinstance(each, h5py.Dataset))


@dataclass(frozen=True)
class Hdf5Array:
    """The dataset `name` of an HDF5 file, or one `field` of its records."""

    location: Location
    name: str
    shape: tuple[int, ...]
    dtype: Any
    chunks: tuple[int, ...] | None = None
    field: str | None = None

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        key = tuple(slice(*part.indices(size)) for part, size in zip(key, self.shape, strict=True))
        with reading(self.location), open_hdf5(self.location) as file:
            dataset = file[self.name]
            if _lies_elsewhere(dataset):
                raise InputError(
                    f"{self.location} keeps {self.name} in other files, which are not followed. "
                    "Pass those files, or copy the values in, as with h5repack -l CONTI."
                )
            return np.asarray(dataset.fields(self.field)[key] if self.field else dataset[key])


@dataclass(frozen=True)
class NpyHeader:
    """What the start of an .npy file says: its array's layout, and the `offset` of its values."""

    shape: tuple[int, ...]
    dtype: Any
    order: Any
    offset: int

    @classmethod
    def read(cls, stream: IO[bytes]) -> "NpyHeader":
        major, _ = npy_format.read_magic(stream)
        parse = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with PARSING_NPY:
            shape, fortran_order, dtype = parse(stream)
        return cls(shape, dtype, "F" if fortran_order else "C", stream.tell())

    @property
    def nbytes(self) -> int:
        return int(np.prod(self.shape, dtype=object) * self.dtype.itemsize)

    def mapped(self, path: str) -> NDArray[Any]:
        """The array of the local file at `path`, mapped into memory for reading."""
        if not self.nbytes:
            return np.empty(self.shape, self.dtype)
        flat = np.memmap(path, self.dtype, "r", self.offset, self.nbytes // self.dtype.itemsize)
        return flat.reshape(self.shape, order=self.order)


class NpyArray:
    """The array of a .npy file, or of a `member` of an .npz file.

    Only a local .npy file is mapped in place. Any other array that is larger than a block is copied
    into a temporary file, to be mapped from there.
    """

    def __init__(self, location: Location, member: str | None = None) -> None:
        self._location, self._member = location.absolute, member
        with self._open() as stream:
            self._header = NpyHeader.read(stream)
        self.shape, self.dtype = self._header.shape, self._header.dtype
        self._path = self._location.url if location.local and not member else None
        is_large = self._header.nbytes > setting("block-size")
        if self._path is None and is_large and not self.dtype.hasobject:
            with in_scratch("the unpacked draws"):
                self._path = scratch_file(".npy", owner=self)
                with self._open() as stream, open(self._path, "wb") as file:
                    shutil.copyfileobj(stream, file)
        self.chunks = None if self._path else self.shape

    def made_of(self) -> list[Any]:
        """What decides the values, for a fingerprint. A member or a copy is read."""
        is_copy = self._path not in (None, self._location.url)
        return [self._whole()] if self._member or is_copy else [self._location, self._header]

    def _open(self) -> IO[bytes]:
        return (
            open_zip(self._location).open(self._member) if self._member else self._location.open()
        )

    def _whole(self) -> NDArray[Any]:
        if self.dtype.hasobject:
            raise InputError(f"{self._location} holds pickled objects, which are never loaded.")
        if self._path:
            return self._header.mapped(self._path)
        with self._open() as stream:
            stream.read(self._header.offset)
            flat = np.frombuffer(stream.read(self._header.nbytes), self.dtype)
        return flat.reshape(self.shape, order=self._header.order)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        with reading(self._location):
            return np.asarray(self._whole()[key])


@dataclass(frozen=True)
class Field:
    """One field of an `NpyArray` of records."""

    records: NpyArray
    name: str

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.records.shape, *self.records.dtype[self.name].shape

    @property
    def dtype(self) -> Any:
        return self.records.dtype[self.name].base

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        return np.asarray(self.records[self.name][key])
