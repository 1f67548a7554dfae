"""A zip file, read as the folder that it holds."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import ZARR_MARKS
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.remote import ByteRange
from mcmcse_dask.storage.stamp import Stamp


@dataclass(frozen=True, repr=False)
class Archive:
    """The outermost zarr store in a zip `file`, read as a `Location` reads a folder."""

    file: Location
    local = True

    def __repr__(self) -> str:
        return str(self.file)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.file,)

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        if not (self.file.local or self.file.is_chained):
            raise InputError(
                f"{self}: a zipped store must be a local file. Download it first, or put "
                "simplecache:: before its URL."
            )
        return zipfile.ZipFile(self.file.stream())

    @cached_property
    def _entries(self) -> dict[str, zipfile.ZipInfo]:
        """The zip file's entry for each file of the store, by its path within the store."""
        files = {entry.filename: entry for entry in self._zip.infolist() if not entry.is_dir()}
        zarr_folders = [path.rpartition("/")[0] for path in files if path.endswith(ZARR_MARKS)]
        if not zarr_folders:
            raise InputError(f"{self} is a zip file, but not of a zarr store.")
        root = f"{min(zarr_folders, key=len)}/".lstrip("/")
        return {path[len(root) :]: entry for path, entry in files.items() if path.startswith(root)}

    def fetch(self, spans: Sequence[ByteRange], probing: bool = False) -> Iterator[bytes | None]:
        """Yield the bytes of each (name, start, end) in the store; None if there is no such file.

        `probing` has no effect here; see `Location.fetch`.
        """
        for name, start, end in spans:
            yield self._zip.read(self._entries[name])[start:end] if name in self._entries else None

    def stamps(self, folder: str) -> dict[str, Stamp]:
        """The checksum of every file under a folder of the store, by its path from that folder."""
        prefix = f"{folder}/".lstrip("/")
        return {
            path[len(prefix) :]: Stamp(entry.file_size, (str(entry.CRC),))
            for path, entry in self._entries.items()
            if path.startswith(prefix)
        }

    def names(self, folder: str = "") -> list[str]:
        """The sorted names of the files and folders directly within a folder of the store."""
        return sorted({path.partition("/")[0] for path in self.stamps(folder)})


# What a zarr store is read from.
Folder = Location | Archive
