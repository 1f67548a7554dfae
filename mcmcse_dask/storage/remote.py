"""Requests to a server: many at once, and again after a failure that may pass."""

import random
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.settings import count_setting

fsspec = Lazy("fsspec")
_Result = TypeVar("_Result")
# A path, and the first and the end of the bytes wanted of it.
ByteRange = tuple[str, int | None, int | None]

IN_FLIGHT = 64
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_PASSING_STATUS = {408, 429, 500, 502, 503, 504}
_PASSING_NAMES = re.compile("Connect|Timeout|Payload|IncompleteRead|ResponseStreaming|SlowDown")
_REMOTE = ("s3", "s3a", "http", "https")


def file_system(url: str, options: dict[str, Any]) -> tuple[Any, str]:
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
