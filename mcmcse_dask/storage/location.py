"""A local path or an fsspec URL. It prints without its secrets."""

import glob
import hashlib
import os
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import IO, Any, Self, cast
from urllib.parse import quote, unquote

from mcmcse_dask.base.errors import reading
from mcmcse_dask.base.files import ZARR_MARKS
from mcmcse_dask.base.secrets import remember, safe_url
from mcmcse_dask.base.urls import CACHES, UrlParts, is_url, links, name_in_listing, protocol_of
from mcmcse_dask.storage import chained, remote
from mcmcse_dask.storage.remote import ByteRange
from mcmcse_dask.storage.stamp import Stamp, local_stamp, remote_stamp
from mcmcse_dask.storage.streams import LocalFile, RemoteFile

# What servers answer for a name that is not there, if they will not say so.
_NOT_TELLING = {400, 401, 403}


def _local_bytes(path: str, start: int | None, end: int | None) -> bytes | None:
    """The bytes start:end of a local file, or None if it is not there.

    With no `start`, the whole file is read. A negative one counts from the end, and takes no `end`.
    """
    try:
        with open(path, "rb", buffering=0) as file:
            if start is None:
                return file.readall()
            file.seek(start if start >= 0 else max(file.seek(0, os.SEEK_END) + start, 0))
            return file.readall() if end is None else os.pread(file.fileno(), end - start, start)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _local_stamps(folder: str, prefix: str = "") -> Iterator[tuple[str, Stamp]]:
    """Yield (path, stamp) for every file under a local folder.

    A path is `prefix`, then the way from that folder. Files that vanish meanwhile are skipped.
    """
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir():
                yield from _local_stamps(entry.path, f"{prefix}{entry.name}/")
            else:
                with suppress(FileNotFoundError):
                    yield prefix + entry.name, local_stamp(entry.stat())


def _means_absent(error: Exception, probing: bool) -> bool:
    """Whether a request failed because there is no such file. If `probing`, a refusal counts."""
    is_missing = isinstance(error, FileNotFoundError | NotADirectoryError | KeyError)
    if is_missing and not remote.is_temporary(error):
        return True
    return probing and remote.status_of(error) in _NOT_TELLING


@dataclass(frozen=True, repr=False)
class Location:
    """A file or a folder, by its local path or fsspec URL. It prints without passwords or keys.

    `options` are fsspec's storage options.
    """

    url: str
    options: dict[str, Any] = field(default_factory=dict, compare=False)
    # What the server gave for zarr.json when `is_zarr` asked. It spares the next request for it.
    _unused_answers: dict[ByteRange, bytes | None] = field(
        default_factory=dict, init=False, compare=False
    )

    def __post_init__(self) -> None:
        """Note the URL's secrets, so that they are kept out of every later message."""
        remember(self.url, self.options)

    def __repr__(self) -> str:
        return safe_url(self.url)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a call of the class, so that a worker notes the secrets and caches afresh."""
        return type(self), (self.url, self.options)

    @property
    def local(self) -> bool:
        return not is_url(self.url)

    @property
    def web(self) -> bool:
        return self._path.startswith(("http://", "https://"))

    @property
    def is_chained(self) -> bool:
        """Whether this is read through a cache, or from within an archive."""
        return bool(self._parts.caches or self._parts.archive)

    @property
    def uncached(self) -> Self:
        """This location without any cache, for files that are still growing."""
        if not self.is_chained:
            return self
        kept = (link for link in links(self.url) if protocol_of(link) not in CACHES)
        return replace(self, url="::".join(kept))

    @cached_property
    def _parts(self) -> UrlParts:
        return UrlParts.of(self.url)

    @property
    def _path(self) -> str:
        """The part of the URL that names below it are added to."""
        return self._parts.path

    def _with_path(self, path: str) -> Self:
        """The location of another `path`, with the same caches, query, archive and options."""
        return replace(self, url="".join(self._parts._replace(path=path)))

    def _encoded(self, name: str) -> str:
        """A name as this location's path must spell it: on the web, percent-encoded."""
        return quote(name, safe="/=") if self.web else name

    def _decoded(self, spelling: str) -> str:
        """The name that a part of this location's path spells."""
        return unquote(spelling) if self.web else spelling

    @cached_property
    def _system_and_path(self) -> tuple[Any, str]:
        """The file system for the URL, and the path on it, without any query."""
        system, path = chained.file_system(self.url, self.options)
        return system, self._path if self.web else path

    @property
    def _system(self) -> Any:
        """fsspec's file system for the URL."""
        return self._system_and_path[0]

    def _system_path(self, name: str = "") -> str:
        """What to ask the file system for, to get this location or the file `name` below it."""
        _, path = self._system_and_path
        if name:
            path = f"{path.rstrip('/')}/{self._encoded(name)}"
        return path + self._parts.query

    @property
    def identity(self) -> str:
        """A text that is the same for any spelling of this location, and is safe to show."""
        if self.local:
            return os.path.realpath(self.url)
        identity = str(self).rstrip("/")
        if "?" in self._path:  # What follows is never shown, but here it is part of a name.
            identity += "#" + hashlib.sha256(self._path.encode()).hexdigest()[:8]
        return identity

    @property
    def absolute(self) -> Self:
        """This location in a form that is valid from any working directory."""
        return replace(self, url=self.identity) if self.local else self

    @property
    def name(self) -> str:
        """The last part of the path."""
        return self._decoded(posixpath.basename(self._path.rstrip("/")))

    @property
    def parent(self) -> Self:
        """The folder that holds this location, with the same query and options."""
        protocol, mark, path = self._path.rpartition("://")
        folder = posixpath.dirname(path.rstrip("/"))
        return self._with_path(protocol + mark + folder or ".")

    def __truediv__(self, name: str) -> Self:
        """The location of `name` within this folder, with the same query and options."""
        path = name if self._path == "." else posixpath.join(self._path, self._encoded(name))
        return self._with_path(path)

    @cached_property
    def _details(self) -> dict[str, Any] | None:
        """What the server says of this location, such as its size and type; None if absent."""
        try:
            return dict(remote.retried(lambda: self._system.info(self._system_path())))
        except FileNotFoundError as error:
            if remote.is_temporary(error):  # fsspec reports a failed request as a missing file.
                raise OSError(str(error.__cause__)) from None
            return None

    def exists(self) -> bool:
        """Whether a file, a folder or a zarr store is here."""
        if self.local:
            return os.path.exists(self.url)
        return self.is_zarr() or bool(self._details)

    def is_folder(self) -> bool:
        """Whether this is a folder. A web address is taken for one if its path ends in a slash."""
        if self.local:
            return os.path.isdir(self.url)
        if self.web:
            return self._path.endswith("/")
        return self.is_zarr() or (self._details or {}).get("type") == "directory"

    def is_zarr(self) -> bool:
        """Whether this is a folder with the metadata of a zarr group or array."""
        if self.local:
            return any(os.path.exists(f"{self.url}/{name}") for name in ZARR_MARKS)
        return self._serves_zarr_metadata

    @cached_property
    def _serves_zarr_metadata(self) -> bool:
        """Whether the server has zarr's metadata here.

        Some servers answer to any name, so the text itself is checked.
        """
        texts = list(self.fetch([(name, None, None) for name in ZARR_MARKS], probing=True))
        self._unused_answers["zarr.json", None, None] = texts[ZARR_MARKS.index("zarr.json")]
        return any(text and b"zarr_format" in text for text in texts)

    def fetch(self, spans: Sequence[ByteRange], probing: bool = False) -> Iterator[bytes | None]:
        """Yield the bytes of each (name, start, end) in this folder; None if there is no such file.

        `probing` is for names that may well be absent. A server's refusal then gives None too.
        """
        if self.local:
            for name, start, end in spans:
                yield _local_bytes(f"{self.url}/{name}", start, end)
            return
        if probing and len(spans) == 1 and spans[0] in self._unused_answers:
            yield self._unused_answers.pop(spans[0])
            return
        requests = [(self._system_path(name), start, end) for name, start, end in spans]
        answers = remote.fetch(self._system, requests)
        for (name, _, _), answer in zip(spans, answers, strict=True):
            if not isinstance(answer, Exception):
                yield answer
            elif _means_absent(answer, probing):
                yield None
            else:
                with reading(self / name):
                    raise answer

    def names(self, folder: str = "") -> list[str]:
        """The sorted names in this folder, or in `folder` below it; none if a server won't say."""
        if self.local:
            return sorted(os.listdir(os.path.join(self.url, folder)))
        try:
            paths = remote.retried(lambda: self._system.ls(self._system_path(folder), detail=False))
        except Exception as error:
            if remote.is_temporary(error) or not (self.web or isinstance(error, PermissionError)):
                raise
            return []
        if not self.web:
            return sorted({posixpath.basename(path.rstrip("/")) for path in paths})
        query = self._parts.query
        page = self._system_path(folder).removesuffix(query)
        return sorted({name_in_listing(link, page, query) for link in paths} - {""})

    def children(self) -> list[Self]:
        """The locations of the files and folders directly within this folder."""
        return [self / name for name in self.names()]

    def stamp(self) -> Stamp | None:
        """This file's size and versions; None if it is not there."""
        if self.local:
            return local_stamp(os.stat(self.url)) if os.path.exists(self.url) else None
        details = replace(self)._details  # A copy has nothing cached, so it asks the server again.
        return remote_stamp(self.url, details) if details else None

    def stamps(self, folder: str) -> dict[str, Stamp] | None:
        """The `stamp` of every file under `folder`, by its path from there.

        None if the folder cannot be listed.
        """
        if self.local:
            return dict(_local_stamps(os.path.join(self.url, folder)))
        if self.web:
            return None
        top = self._system_path(folder).rstrip("/")
        try:
            files = remote.retried(lambda: self._system.find(top, detail=True))
        except PermissionError:
            return None
        return {
            path[len(top) + 1 :]: remote_stamp(self.url, details) for path, details in files.items()
        }

    def glob(self) -> list[Self]:
        """The locations that match this one, taken as a pattern such as ``chain_*.csv``.

        A remote one without wildcards matches nothing.
        """
        if self.local:
            return [replace(self, url=url) for url in glob.glob(self.url)]
        if self.web and "**" not in self._path:
            return self._matches_on_web() if self._has_wildcards else []
        system, pattern = self._system_and_path
        paths = remote.retried(lambda: system.glob(pattern)) if glob.has_magic(pattern) else []
        return [self._with_path(system.unstrip_protocol(path)) for path in paths]

    @property
    def _has_wildcards(self) -> bool:
        """Whether a web address has a wildcard after its host."""
        return glob.has_magic(self._path.partition("://")[2].partition("/")[2])

    def _matches_on_web(self) -> list[Self]:
        """The matches of a web address, by name. fsspec would match the percent-encoded links."""
        if not self._has_wildcards:
            return [self]
        slash = "/" if self.is_folder() else ""
        return [
            folder / (name + slash)
            for folder in self.parent._matches_on_web()
            for name in folder.names()
            if fnmatchcase(name, self.name)
        ]

    def open(self) -> IO[bytes]:
        """The file as a stream of bytes, which the caller must close."""
        if self.local:
            return open(self.url, "rb")
        if isinstance(self._system, chained.Unpacked):
            return self._system.open(self._system_path())
        return self.stream()

    def stream(self) -> IO[bytes]:
        """The file as a stream that may be kept, since it holds nothing open between reads."""
        if self.local:
            return cast(IO[bytes], LocalFile(self.url))
        return cast(IO[bytes], RemoteFile(self._system, self._system_path()))
