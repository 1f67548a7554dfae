"""The file system behind a chained URL, with caches and archives in front of a server.

Each has the few methods of an fsspec file system that this package calls. fsspec's own caches will
not do: they let one thread read a file that another is still writing, keep a download that broke
off, take a busy server for a missing file, and note the URL's password on disk.
"""

import hashlib
import os
import posixpath
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any, NamedTuple
from weakref import WeakValueDictionary

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.files import in_scratch, scratch_folder
from mcmcse_dask.base.leftovers import temporary_prefix
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.base.urls import ARCHIVES, CACHES, links, protocol_of
from mcmcse_dask.storage import remote
from mcmcse_dask.storage.stamp import Stamp, remote_stamp, server_in
from mcmcse_dask.storage.streams import RemoteFile

# The options of fsspec's caches. All but the first three only say how it lays out its own files.
_CACHE_OPTIONS = (
    *("cache_storage", "check_files", "expiry_time"),
    *("cache_check", "same_names", "cache_mapper", "compression", "cache_storage_mode"),
)
_WEEK = 604_800  # seconds; fsspec's default `expiry_time`
# Threads that want the same file wait for one download.
_DOWNLOADING: WeakValueDictionary[str, Any] = WeakValueDictionary()
_CHOOSING_LOCK = threading.Lock()
_OPENING = threading.RLock()


def file_system(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
    """The file system for a URL with these storage `options`, and the URL's path on it.

    As in fsspec, the options under a protocol's name are for that link. Of the others, a cache
    takes its own, and the rest are for the last link.
    """
    first, *others = links(url)
    protocol, rest = protocol_of(first), "::".join(others)
    if protocol in (*CACHES, *ARCHIVES) and not rest and "fo" not in options:
        raise InputError(f"{safe_url(url)} needs the place to read from, after ::.")
    if protocol in CACHES:
        system, path = file_system(rest, options)
        return Cache.of(system, protocol, options), path
    if protocol in ARCHIVES and rest:
        path = first.partition("://")[2].strip("/")
        return Unpacked.of(protocol, *file_system(rest, options)), f"/{path}"
    if rest:
        return remote.any_file_system(url, options)
    return remote.file_system(url, _options_of_server(protocol or "file", options))


def _options_of_server(protocol: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The storage options for the last link of a URL, which has this `protocol`."""
    protocols = remote.fsspec.available_protocols() if options else ()
    unnamed = {
        key: value
        for key, value in options.items()
        if key not in (*_CACHE_OPTIONS, "target_options")
        if not (key in protocols and isinstance(value, Mapping))
    }
    return {**unnamed, **options.get("target_options", {}), **options.get(protocol, {})}


def _details(system: Any, path: str) -> dict[str, Any]:
    return remote.retried(lambda: system.info(path))


def _version(details: Mapping[str, Any]) -> str:
    """A hash of a file's size, and of any tags and times among its `details`."""
    return _hashed(sorted(item for item in details.items() if item[0] not in ("name", "url")))


def _hashed(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


class _Front:
    """A file system in front of another. It reads many ranges by way of its `cat_file`."""

    async_impl = False
    threads = 1

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        """The bytes start:end of a file."""
        raise NotImplementedError

    def cat_ranges(
        self, paths: Sequence[str], starts: Sequence[Any], ends: Sequence[Any], on_error: str
    ) -> list[bytes | Exception]:
        """The bytes of each range, or else the error."""

        def answer(path: str, start: int | None, end: int | None) -> bytes | Exception:
            try:
                return self.cat_file(path, start, end)
            except Exception as error:
                return error

        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(answer, paths, starts, ends))


def _bytes_of(file: IO[bytes], size: int, start: int | None, end: int | None) -> bytes:
    """The bytes start:end, as in a slice, of an open `file` of this `size`."""
    wanted = range(size)[start:end]
    file.seek(wanted.start)
    return file.read(len(wanted))


@dataclass(frozen=True, repr=False)
class Cache(_Front):
    """Whole local copies of the files of another `system`, which still answers for the listings.

    They are kept in `folder`; or if that is None, as temporary files of this process. A copy is
    renewed after `lifetime` seconds, if that is set; and if `checked`, when its original changes.
    """

    system: Any
    folder: str | None
    lifetime: float | None
    checked: bool
    threads = remote.IN_FLIGHT

    @classmethod
    def of(cls, system: Any, protocol: str, options: Mapping[str, Any]) -> "Cache":
        """The cache that a link with this `protocol` asks for, given all the storage `options`."""
        chosen = {**options, **options.get(protocol, {})}
        storage = chosen.get("cache_storage", "TMP")
        if isinstance(storage, list | tuple):
            storage = storage[-1]
        folder = None if storage == "TMP" else os.path.abspath(os.path.expanduser(storage))
        lifetime = chosen.get("expiry_time", None if protocol == "simplecache" else _WEEK)
        return cls(system, folder, lifetime, bool(chosen.get("check_files")))

    def __getattr__(self, name: str) -> Any:
        """The methods that read no file's content are those of the system behind."""
        if name in ("info", "ls", "find", "glob", "unstrip_protocol", "storage_options"):
            return getattr(self.system, name)
        raise AttributeError(name)

    def size(self, path: str) -> int:
        return os.path.getsize(self._copy_of(path))

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        with open(self._copy_of(path), "rb") as file:
            return _bytes_of(file, file.seek(0, os.SEEK_END), start, end)

    def _name_of_copy(self, path: str) -> str:
        """A hash of all that tells a file from another, which shows no secret."""
        options = self.system.storage_options
        server = server_in(options)
        version = _version(_details(self.system, path)) if self.checked else None
        return _hashed([server, options.get("fo"), self.system.unstrip_protocol(path), version])

    def _copy_of(self, path: str) -> str:
        """The local path of a file's copy, which is downloaded unless it is there and fresh."""
        folder = self.folder or scratch_folder()
        prefix = "mcmcse-" if self.folder else temporary_prefix(folder)
        copy = os.path.join(folder, prefix + self._name_of_copy(path))
        with _CHOOSING_LOCK:
            lock = _DOWNLOADING.setdefault(copy, threading.Lock())
        with lock:
            if not self._is_fresh(copy):
                self._download(path, copy)
        return copy

    def _is_fresh(self, copy: str) -> bool:
        if not os.path.exists(copy):
            return False
        return not self.lifetime or time.time() - os.path.getmtime(copy) < self.lifetime

    def _download(self, path: str, copy: str) -> None:
        """Fetch a file under a temporary name, so that no process ever sees a part of its copy."""
        folder = os.path.dirname(copy)
        with reading(f"the cache {folder}") if self.folder else in_scratch("the cache", folder):
            os.makedirs(folder, exist_ok=True)
            handle, draft = tempfile.mkstemp(".partial", temporary_prefix(folder), folder)
            os.close(handle)
        try:
            self.system.get_file(path, draft)
            os.replace(draft, copy)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)


class _Contents(NamedTuple):
    """fsspec's file `system` for an archive, with a `lock` for its reads.

    Every name in it starts with `root`: "./" if tar was given the current folder, or else "".
    """

    system: Any
    root: str
    lock: Any

    def name(self, path: str) -> str:
        """The archive's own name for a path."""
        return (self.root + path.lstrip("/")).rstrip("/")

    def paths(self, names: Sequence[str]) -> list[str]:
        """The paths that the archive's own names stand for."""
        return [f"/{name.removeprefix(self.root)}" for name in names]

    def open(self, path: str) -> IO[bytes]:
        stream: IO[bytes] = self.system.open(self.name(path))
        return stream


@dataclass(frozen=True, repr=False)
class Unpacked(_Front):
    """The files in a zip or tar archive, by paths that start with a slash.

    The archive is at `path` on another `system`, and had this `version` and `stamp` when it was
    opened. Archives that are equal share what has been read of them. So each `opening` of one that
    could change unseen has a name of its own.
    """

    protocol: str
    system: Any
    path: str
    version: str
    stamp: Stamp
    opening: str

    @classmethod
    def of(cls, protocol: str, system: Any, path: str) -> "Unpacked":
        """The archive at `path`, as it is now."""
        try:
            details = _details(system, path)
        except FileNotFoundError as error:
            where = safe_url(system.unstrip_protocol(path))
            if remote.status_of(error) not in (None, 404) or remote.is_temporary(error):
                with reading(where):
                    raise error.__cause__ or error from None
            raise InputError(f"{where}: no such file.") from None
        stamp = remote_stamp("", details)
        opening = "" if stamp.vouches and not stamp.is_fresh else uuid.uuid4().hex
        return cls(protocol, system, path, _version(details), stamp, opening)

    @property
    def storage_options(self) -> dict[str, Any]:
        """What tells this archive from another."""
        return {"fo": (self.path, self.version)}

    @property
    def _contents(self) -> _Contents:
        with _OPENING:
            return _shared_contents(self)

    def unstrip_protocol(self, path: str) -> str:
        return f"{self.protocol}://{path.lstrip('/')}"

    def info(self, path: str) -> dict[str, Any]:
        """A file's size and type. Its tag and date are the archive's, and so change with that."""
        if not path.strip("/"):
            return {"type": "directory"}
        details = self._contents.system.info(self._contents.name(path))
        versions = {"ETag": self.version, "mtime": self.stamp.second} if self.stamp.vouches else {}
        return {"size": details["size"], "type": details["type"], **versions}

    def size(self, path: str) -> int:
        return int(self.info(path)["size"])

    def ls(self, path: str, detail: bool) -> list[str]:
        contents = self._contents
        return contents.paths(contents.system.ls(contents.name(path), detail=False))

    def find(self, path: str, detail: bool) -> dict[str, dict[str, Any]]:
        contents = self._contents
        paths = contents.paths(contents.system.find(contents.name(path)))
        return {each: self.info(each) for each in paths}

    def glob(self, pattern: str) -> list[str]:
        contents = self._contents
        return contents.paths(contents.system.glob(contents.name(pattern)))

    def open(self, path: str) -> IO[bytes]:
        """A file as a stream that unpacks it as it is read."""
        # The streams of one tar file would share a position.
        contents = _read_contents(self) if self.protocol == "tar" else self._contents
        return contents.open(path)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        size, contents = self.size(path), self._contents
        with contents.lock, contents.open(path) as file:
            return _bytes_of(file, size, start, end)

    def get_file(self, path: str, target: str) -> None:
        """Unpack a file to the local path `target`."""
        contents = self._contents
        with contents.lock, contents.open(path) as file, open(target, "wb") as copy:
            shutil.copyfileobj(file, copy)


def _read_contents(archive: Unpacked) -> _Contents:
    """Open an archive, and read its directory."""
    options = {}
    if archive.protocol == "tar":
        name = posixpath.basename(safe_url(archive.system.unstrip_protocol(archive.path)))
        is_tgz = name.endswith(".tgz")
        options["compression"] = "gzip" if is_tgz else remote.fsspec.utils.infer_compression(name)
    file = RemoteFile(archive.system, archive.path)
    system = remote.fsspec.filesystem(archive.protocol, fo=file, **options)
    root = "./" if system.ls("", detail=False) == ["."] else ""
    return _Contents(system, root, threading.Lock())


_shared_contents = lru_cache(maxsize=4)(_read_contents)
