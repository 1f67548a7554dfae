"""Requests to a server: many at once, and again after a failure that may pass."""

import io
import random
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.secrets import remember, without_secrets
from mcmcse_dask.base.settings import count_setting

fsspec = Lazy("fsspec")
_Result = TypeVar("_Result")
# A path, and the first and the end of the bytes wanted of it.
ByteRange = tuple[str, int | None, int | None]

IN_FLIGHT = 64
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_BLOCK = 1 << 22
_PASSING_STATUS = {408, 429, 500, 502, 503, 504}
_PASSING_NAMES = re.compile("Connect|Timeout|Payload|IncompleteRead|ResponseStreaming|SlowDown")
_REMOTE = ("s3", "s3a", "http", "https")


def file_system(url: str, options: dict[str, Any]) -> tuple[Any, str]:
    remember(url, options)
    protocol, options = url.partition("://")[0], {"use_listings_cache": False} | options
    if protocol.startswith("s3"):
        pool = {"max_pool_connections": IN_FLIGHT} | (options.get("config_kwargs") or {})
        # Above 1, s3fs asks for the size of every object before it fetches it.
        options = {"max_concurrency": 1} | options | {"config_kwargs": pool}
    try:
        system, path = fsspec.url_to_fs(url, **options)
    except ImportError as error:
        remedy = 'pip install "mcmcse-dask[remote]"' if protocol in _REMOTE else str(error)
        raise InputError(f"Reading {protocol}:// needs another package: {remedy}") from None
    return system, path


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def status_of(error: BaseException) -> int | None:
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        answer = response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
        if status := getattr(cause, "status", None) or answer.get("HTTPStatusCode"):
            return int(status)
    return None


def may_pass(error: BaseException) -> bool:
    """A dropped connection, or a server that is busy."""
    if status := status_of(error):
        return status in _PASSING_STATUS
    kinds = (kind for cause in _causes(error) for kind in type(cause).__mro__)
    return any(_PASSING_NAMES.search(kind.__name__) for kind in kinds)


def _pauses() -> Iterator[float]:
    """They double, with jitter so that workers do not all come back at once."""
    for attempt in range(count_setting("retries")):
        yield min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.5, 1)


def retried(request: Callable[[], _Result]) -> _Result:
    for pause in _pauses():
        try:
            return request()
        except Exception as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return request()


def fetch(system: Any, spans: Sequence[ByteRange]) -> list[bytes | Exception]:
    """The bytes of each, or why there are none."""
    found: list[Any] = _at_once(system, spans)
    for pause in _pauses():
        again = [i for i, one in enumerate(found) if isinstance(one, Exception) and may_pass(one)]
        if not again:
            break
        time.sleep(pause)
        for i, one in zip(again, _at_once(system, [spans[i] for i in again]), strict=True):
            found[i] = one
    return found


def _at_once(system: Any, spans: Sequence[ByteRange]) -> list[Any]:
    paths, starts, ends = map(list, zip(*spans, strict=True)) if spans else ([], [], [])
    width = {"batch_size": IN_FLIGHT} if system.async_impl else {}
    found = system.cat_ranges(paths, starts, ends, on_error="return", **width)
    return [_cut(one, *span[1:]) for one, span in zip(found, spans, strict=True)]


def _cut(found: Any, start: int | None, end: int | None) -> Any:
    """A server that knows no ranges sends the whole file."""
    if isinstance(found, Exception) or start is None:
        return found
    return found[start:end] if len(found) > (-start if end is None else end - start) else found


class RemoteFile(io.RawIOBase):
    """It holds one block at a time; or everything, if that is what the server sends."""

    def __init__(self, system: Any, path: str) -> None:
        self._system, self._path = system, path
        remember(path, {})
        self._size = self._asked(system.size)
        self._at, self._start, self._held = 0, 0, b""
        if not self._size:
            self._held = self._asked(system.cat_file)
            self._size = len(self._held)

    def _asked(self, request: Callable[..., Any], **options: int) -> Any:
        with reading(without_secrets(self._system.unstrip_protocol(self._path))):
            return retried(lambda: request(self._path, **options))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._system, self._path)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        start, end = self._at, min(self._at + len(buffer), self._size)
        if end <= start:
            return 0
        if not self._start <= start <= end <= self._start + len(self._held):
            stop = min(max(end, start + _BLOCK), self._size)
            self._held = self._asked(self._system.cat_file, start=start, end=stop)
            self._start = 0 if len(self._held) == self._size else start
            if self._start + len(self._held) < end:
                raise OSError("the file is shorter than its server said")
        memoryview(buffer).cast("B")[: end - start] = memoryview(self._held)[
            start - self._start : end - self._start
        ]
        self._at = end
        return end - start
