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


@dataclass(frozen=True, repr=False)
class Archive:
    """It answers as a `Location` does, from the outermost zarr store in the file."""

    file: Location
    local = True

    def __repr__(self) -> str:
        return str(self.file)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.file,)

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        if not self.file.local:
            raise InputError(f"{self}: a zipped store must be a local file. Download it first.")
        return zipfile.ZipFile(self.file.stream())

    @cached_property
    def _entries(self) -> dict[str, zipfile.ZipInfo]:
        entries = [entry for entry in self._zip.infolist() if not entry.is_dir()]
        roots = [e.filename.rpartition("/")[0] for e in entries if e.filename.endswith(ZARR_MARKS)]
        if not roots:
            raise InputError(f"{self} is a zip file, but not of a zarr store.")
        top = f"{min(roots, key=len)}/".lstrip("/")
        return {e.filename[len(top) :]: e for e in entries if e.filename.startswith(top)}

    def fetch(self, spans: Sequence[ByteRange], probing: bool = False) -> Iterator[bytes | None]:
        for name, start, end in spans:
            yield self._zip.read(self._entries[name])[start:end] if name in self._entries else None

    def stamps(self, folder: str) -> dict[str, str]:
        top = f"{folder}/".lstrip("/")
        return {k[len(top) :]: str(e.CRC) for k, e in self._entries.items() if k.startswith(top)}

    def names(self, folder: str = "") -> list[str]:
        return sorted({key.partition("/")[0] for key in self.stamps(folder)})
