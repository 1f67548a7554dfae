"""A local path or an fsspec URL. It prints without its secrets."""

import glob
import os
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import IO, Any, Self, cast

from mcmcse_dask.base.errors import reading
from mcmcse_dask.base.files import ZARR_MARKS
from mcmcse_dask.base.secrets import remember, safe_url
from mcmcse_dask.storage import remote
from mcmcse_dask.storage.remote import ByteRange
from mcmcse_dask.storage.streams import LocalFile, RemoteFile

# What servers answer for a name that is not there, if they will not say so.
_NOT_TELLING = {400, 401, 403}
_VERSIONS = (
    "ETag",
    "etag",
    "md5Hash",
    "mtime",
    "LastModified",
    "Last-Modified",
    "last_modified",
    "created",
)


def _local_bytes(path: str, start: int | None, end: int | None) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:
            if start is None:
                return file.readall()
            file.seek(start if start >= 0 else max(file.seek(0, 2) + start, 0))
            return file.readall() if end is None else os.pread(file.fileno(), end - start, start)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _local_stamps(folder: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _local_stamps(entry.path, f"{prefix}{entry.name}/")
            else:
                with suppress(FileNotFoundError):
                    yield prefix + entry.name, _local_stamp(entry.stat())


def _local_stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns}"


def _remote_stamp(details: dict[str, Any]) -> str:
    return f"{details.get('size')} {[details[key] for key in _VERSIONS if key in details]}"


@dataclass(frozen=True, repr=False)
class Location:
    url: str
    options: dict[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        remember(self.url, self.options)

    def __repr__(self) -> str:
        return safe_url(self.url)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.options)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @cached_property
    def _parts(self) -> tuple[str, str]:
        """The path, and the query that goes with every name below it."""
        path, mark, query = self.url.partition("?") if self.web else (self.url, "", "")
        return path, mark + query

    @cached_property
    def _place(self) -> tuple[Any, str]:
        system, path = remote.file_system(self.url, self.options)
        return system, self._parts[0] if self.web else path

    def _below(self, name: str = "") -> str:
        """As its file system calls it."""
        path = self._place[1]
        return (f"{path.rstrip('/')}/{name}" if name else path) + self._parts[1]

    @property
    def identity(self) -> str:
        """The same for any spelling of one place. It may be shown and saved."""
        return os.path.realpath(self.url) if self.local else str(self).rstrip("/")

    @property
    def anchored(self) -> Self:
        """Valid from any working directory."""
        return replace(self, url=self.identity) if self.local else self

    @property
    def name(self) -> str:
        return posixpath.basename(self._parts[0].rstrip("/"))

    @property
    def parent(self) -> Self:
        path, query = self._parts
        return replace(self, url=(posixpath.dirname(path.rstrip("/")) or ".") + query)

    def __truediv__(self, name: str) -> Self:
        path, query = self._parts
        return replace(self, url=(name if path == "." else posixpath.join(path, name)) + query)

    @cached_property
    def _details(self) -> dict[str, Any] | None:
        try:
            return dict(remote.retried(lambda: self._place[0].info(self._below())))
        except FileNotFoundError as error:
            if remote.may_pass(error):
                raise OSError(str(error.__cause__)) from None
            return None

    def exists(self) -> bool:
        return os.path.exists(self.url) if self.local else self.is_zarr() or bool(self._details)

    def is_folder(self) -> bool:
        if self.local or self.web:
            return os.path.isdir(self.url) if self.local else self._parts[0].endswith("/")
        return self.is_zarr() or (self._details or {}).get("type") == "directory"

    def is_zarr(self) -> bool:
        if self.local:
            return any(os.path.exists(f"{self.url}/{name}") for name in ZARR_MARKS)
        return self._marked

    @cached_property
    def _marked(self) -> bool:
        found = self.fetch([(name, None, None) for name in ZARR_MARKS], probing=True)
        return any(text and b"zarr_format" in text for text in found)

    def fetch(self, spans: Sequence[ByteRange], probing: bool = False) -> Iterator[bytes | None]:
        """The bytes of some files below it, in turn. None for one that is not there."""
        if self.local:
            yield from (_local_bytes(f"{self.url}/{name}", *span) for name, *span in spans)
            return
        found = remote.fetch(self._place[0], [(self._below(name), a, b) for name, a, b in spans])
        for (name, *_), one in zip(spans, found, strict=True):
            if not isinstance(one, Exception):
                yield one
            elif (isinstance(one, FileNotFoundError | KeyError) and not remote.may_pass(one)) or (
                probing and remote.status_of(one) in _NOT_TELLING
            ):
                yield None
            else:
                with reading(self / name):
                    raise one

    def names(self, folder: str = "") -> list[str]:
        """What a folder holds, as far as its server will say."""
        if self.local:
            return sorted(os.listdir(os.path.join(self.url, folder)))
        try:
            paths = remote.retried(lambda: self._place[0].ls(self._below(folder), detail=False))
        except Exception as error:
            if remote.may_pass(error) or not (self.web or isinstance(error, PermissionError)):
                raise
            return []
        return sorted({posixpath.basename(p.partition("?")[0].rstrip("/")) for p in paths})

    def children(self) -> list[Self]:
        return [self / name for name in self.names()]

    def stamp(self) -> str | None:
        """What changes when this file does."""
        if self.local:
            return _local_stamp(os.stat(self.url)) if os.path.exists(self.url) else None
        details = replace(self)._details
        return (details and _remote_stamp(details)) or None

    def stamps(self, folder: str) -> dict[str, str] | None:
        """The same for every file under a folder. None if it cannot be listed."""
        if self.local:
            return dict(_local_stamps(os.path.join(self.url, folder)))
        if self.web:
            return None
        top = self._below(folder).rstrip("/")
        try:
            found = remote.retried(lambda: self._place[0].find(top, detail=True))
        except PermissionError:
            return None
        return {path[len(top) + 1 :]: _remote_stamp(details) for path, details in found.items()}

    def glob(self) -> list[Self]:
        if self.local:
            return [replace(self, url=url) for url in glob.glob(self.url)]
        system, path = self._place
        found = remote.retried(lambda: system.glob(path)) if glob.has_magic(path) else []
        return [replace(self, url=system.unstrip_protocol(url) + self._parts[1]) for url in found]

    def open(self) -> IO[bytes]:
        if self.local:
            return open(self.url, "rb")
        return cast(IO[bytes], RemoteFile(self._place[0], self._below()))

    def stream(self) -> IO[bytes]:
        """The file as a stream that may be kept, since it holds nothing open between reads."""
        return cast(IO[bytes], LocalFile(self.url)) if self.local else self.open()
