"""A local path or an fsspec URL, and errors in reading it that name it."""

import glob
import os
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, Any, Self

from fsspec.core import url_to_fs

from mcmcse_dask.base.files import ZARR_MARKS
from mcmcse_dask.draws.model.source import Source

Groups = Mapping[str, Callable[[], Source]]


@dataclass(frozen=True)
class Location:
    url: str
    options: dict[str, Any] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return self.url

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @cached_property
    def _place(self) -> tuple[Any, str]:
        if self.local:  # fsspec would read "::" and wildcards into a plain file name.
            return url_to_fs("file://")[0], os.path.abspath(self.url)
        system, path = url_to_fs(self.url, **{"use_listings_cache": False} | self.options)
        return system, path

    @property
    def identity(self) -> str:
        """The same for any spelling of one place, and valid from any working directory."""
        return os.path.realpath(self.url) if self.local else self.url.rstrip("/")

    @property
    def name(self) -> str:
        return posixpath.basename(self.url.rstrip("/"))

    @property
    def parent(self) -> Self:
        return replace(self, url=posixpath.dirname(self.url.rstrip("/")) or ".")

    def __truediv__(self, name: str) -> Self:
        return replace(self, url=name if self.url == "." else posixpath.join(self.url, name))

    def exists(self) -> bool:
        return bool(self._place[0].exists(self._place[1])) or (not self.local and self.is_zarr())

    def is_folder(self) -> bool:
        return bool(self._place[0].isdir(self._place[1]))

    def is_zarr(self) -> bool:
        system, path = self._place
        return any(system.exists(f"{path}/{name}") for name in ZARR_MARKS)

    def children(self) -> list[Self]:
        names = (
            posixpath.basename(p.rstrip("/"))
            for p in self._place[0].ls(self._place[1], detail=False)
        )
        return [self / name for name in sorted(names)]

    def glob(self) -> list[Self]:
        system, path = self._place
        found = (
            glob.glob(self.url) if self.local else map(system.unstrip_protocol, system.glob(path))
        )
        return [replace(self, url=url) for url in found]

    def open(self) -> IO[bytes]:
        system, path = self._place
        return open(path, "rb") if self.local else system.open(path)
