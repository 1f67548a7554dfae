"""Requests to a server: many at once, and again after a failure that may pass."""

import random
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.settings import count_setting
from mcmcse_dask.base.urls import links, protocol_of

fsspec = Lazy("fsspec")
_Result = TypeVar("_Result")
# (path, start, end): the bytes of a file, as in a slice. None and None mean all of them.
ByteRange = tuple[str, int | None, int | None]

IN_FLIGHT = 64  # requests at once
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0  # seconds
# The HTTP statuses, and the names of exceptions, that mean a temporary failure.
_TEMPORARY_STATUS = {408, 429, 500, 502, 503, 504}
_TEMPORARY_NAMES = re.compile("Connect|Timeout|Payload|IncompleteRead|ResponseStreaming|SlowDown")
# The protocols whose packages the extra "remote" installs.
_REMOTE = ("s3", "s3a", "http", "https")


def file_system(link: str, options: dict[str, Any]) -> tuple[Any, str]:
    """fsspec's file system for a URL of one link, with these storage `options`; and its path."""
    options = {"use_listings_cache": False} | options  # A sampler may still be adding files.
    if link.startswith("s3"):
        pool = {"max_pool_connections": IN_FLIGHT} | (options.get("config_kwargs") or {})
        # Above 1, s3fs asks for the size of every object before it fetches it.
        options = {"max_concurrency": 1} | options | {"config_kwargs": pool}
    # fsspec would take any "::" in a name for the start of another link.
    system, path = any_file_system(link.replace("::", "\0"), options)
    return system, path.replace("\0", "::")


def any_file_system(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
    """The file system and the path that fsspec itself makes of a URL and its `options`."""
    # fsspec changes the options that lie under a protocol's name.
    copied = {key: dict(each) if type(each) is dict else each for key, each in options.items()}
    try:
        system, path = fsspec.url_to_fs(url, **copied)
    except ImportError as error:
        protocol = protocol_of(links(url)[-1])
        remedy = 'pip install "mcmcse-dask[remote]"' if protocol in _REMOTE else str(error)
        raise InputError(f"Reading {protocol}:// needs another package: {remedy}") from None
    return system, path


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, then the error that it was raised from, and so on."""
    while error is not None:
        yield error
        error = error.__cause__


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind an error of aiohttp's or botocore's, or of its causes; else None."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        answer = response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
        if status := getattr(cause, "status", None) or answer.get("HTTPStatusCode"):
            return int(status)
    return None


def is_temporary(error: BaseException) -> bool:
    """Whether a failure may be temporary, like a dropped connection or a busy server."""
    if status := status_of(error):
        return status in _TEMPORARY_STATUS
    kinds = (kind for cause in _causes(error) for kind in type(cause).__mro__)
    return any(_TEMPORARY_NAMES.search(kind.__name__) for kind in kinds)


def _pauses() -> Iterator[float]:
    """Yield the seconds to wait before each retry of a request.

    They double up to a limit, with jitter so that workers do not all come back at once.
    """
    for attempt in range(count_setting("retries")):
        yield min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.5, 1)


def retried(request: Callable[[], _Result]) -> _Result:
    """The result of `request()`, which is tried again after a pause if its failure may pass."""
    for pause in _pauses():
        try:
            return request()
        except Exception as error:
            if not is_temporary(error):
                raise
        time.sleep(pause)
    return request()


def fetch(system: Any, spans: Sequence[ByteRange]) -> list[bytes | Exception]:
    """For each (path, start, end) on an fsspec file `system`: its bytes, or else the error.

    Requests whose failure may be temporary are made again, after a pause.
    """
    answers: list[Any] = _fetch_once(system, spans)
    for pause in _pauses():
        to_retry = [
            i
            for i, answer in enumerate(answers)
            if isinstance(answer, Exception) and is_temporary(answer)
        ]
        if not to_retry:
            break
        time.sleep(pause)
        new_answers = _fetch_once(system, [spans[i] for i in to_retry])
        for i, answer in zip(to_retry, new_answers, strict=True):
            answers[i] = answer
    return answers


def _fetch_once(system: Any, spans: Sequence[ByteRange]) -> list[Any]:
    """Request each (path, start, end) once, many at a time. Return the bytes or error of each."""
    paths = [path for path, _, _ in spans]
    starts = [start for _, start, _ in spans]
    ends = [end for _, _, end in spans]
    concurrency = {"batch_size": IN_FLIGHT} if system.async_impl else {}
    answers = system.cat_ranges(paths, starts, ends, on_error="return", **concurrency)
    return [_trimmed(*request) for request in zip(answers, starts, ends, strict=True)]


def _trimmed(answer: Any, start: int | None, end: int | None) -> Any:
    """A server's answer, cut to the bytes start:end if it ignored the range and sent everything.

    An error is passed on as it is. With no `end`, `start` is negative, and asks for the last bytes.
    """
    if isinstance(answer, Exception) or start is None:
        return answer
    bytes_asked = -start if end is None else end - start
    return answer[start:end] if len(answer) > bytes_asked else answer
