"""A zip file of chains, as the folder that it holds."""

import posixpath
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any, Self

from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.stamp import Stamp

ZIP_MARK = b"PK\x03\x04"


@lru_cache(maxsize=2)
def _opened(archive: Location, stamp: Stamp) -> zipfile.ZipFile:
    """A zip file with its directory read, while it has this `stamp`. It is not held open."""
    return zipfile.ZipFile(archive.stream())


def open_zip(archive: Location) -> zipfile.ZipFile:
    """The zip file at `archive`. It need not be closed."""
    stamp = archive.stamp()
    return _opened(archive, stamp) if stamp and stamp.vouches else zipfile.ZipFile(archive.stream())


@dataclass(frozen=True, repr=False)
class ZipMember(Location):
    """A file or a folder inside the zip file `archive`. It prints as ``run.zip/chain1.csv``."""

    archive: Location | None = None

    @classmethod
    def files_in(cls, archive: Location) -> list[Self]:
        """Every file in a zip file, less what macOS adds to one."""
        return [
            cls((archive / name).url, archive.options, archive)
            for name in open_zip(archive).namelist()
            if not name.endswith("/") and not name.startswith(("__MACOSX/", "/"))
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.options, self.archive)

    @property
    def _zip(self) -> zipfile.ZipFile:
        assert self.archive is not None
        return open_zip(self.archive)

    @property
    def _inner_path(self) -> str:
        """The path from the top of the zip file."""
        assert self.archive is not None
        return self._decoded(self._path[len(self.archive._path) + 1 :])

    def exists(self) -> bool:
        """Whether the zip file has a file of this name."""
        try:
            return bool(self._zip.getinfo(self._inner_path))
        except KeyError:
            return False

    def is_folder(self) -> bool:
        return not self.exists()

    def is_zarr(self) -> bool:
        return False

    def names(self, folder: str = "") -> list[str]:
        """The sorted names of the files in this folder of the zip file, or in `folder` below it."""
        wanted = posixpath.join(self._inner_path, folder).rstrip("/")
        paths = map(posixpath.split, self._zip.namelist())
        return sorted(name for parent, name in paths if parent == wanted and name)

    def stamp(self) -> Stamp | None:
        """The stamp of the zip file."""
        assert self.archive is not None
        return self.archive.stamp()

    def open(self) -> IO[bytes]:
        return self._zip.open(self._inner_path)
