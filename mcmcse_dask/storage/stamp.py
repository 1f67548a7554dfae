"""What a file system says of a file, and whether that is sure to change when the file does."""

import os
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

from mcmcse_dask.base.urls import is_cached

# The names under which fsspec's file systems give a checksum or a version, and a time of change.
_TAGS = ("ETag", "etag", "md5Hash", "crc32c", "Content-MD5", "Digest", "CRC", "sha")
_TIMES = ("mtime", "LastModified", "Last-Modified", "last_modified", "updated", "modify")
# The parts of a query that sign a URL for a while, on S3, Google, CloudFront and Azure.
_SIGNING = re.compile(
    r"x-amz-.*|x-goog-.*|(aws|google)access.*|signature|expires|policy|key-pair-id"
    r"|sig|s[teprv]|spr|sk(oid|tid|[tesv])|(access_)?token",
    re.IGNORECASE,
)
# The storage options that say which server a URL means.
_SERVER_OPTIONS = ("endpoint_url", "account_name", "host", "port")
_FRESH = 3  # seconds, within which a file may have been written in the present one, by its clock


class Stamp(NamedTuple):
    """A file's size, and its `versions`: the tags and times that change when it is rewritten.

    `second` is its time of change, if that is only known to the second.
    """

    size: int | None
    versions: tuple[str, ...]
    second: float | None = None

    @property
    def vouches(self) -> bool:
        """Whether an equal stamp shows that the file is unchanged. A size alone does not."""
        return bool(self.versions)

    @property
    def is_fresh(self) -> bool:
        """Whether the file's `second` may not have ended, so that a rewrite could keep its date."""
        return (self.second or 0) > time.time() - _FRESH


def local_stamp(status: os.stat_result) -> Stamp:
    """The stamp of a local file. Copying can keep its time of modification, but not its ctime."""
    versions = (str(status.st_mtime_ns), str(status.st_ctime_ns))
    return Stamp(status.st_size, versions, _whole_second(status.st_mtime))


def remote_stamp(url: str, details: Mapping[str, Any]) -> Stamp:
    """The stamp of a file at or below `url`, from the `details` that fsspec gives of it."""
    # Through a cache, the details are the server's, but the bytes may be an older copy's.
    if is_cached(url):
        return Stamp(details.get("size"), ())
    tags = [str(details[name]) for name in _TAGS if details.get(name)]
    # HTTP lets a weak tag stay the same while the bytes change.
    strong_tags = [tag for tag in tags if not tag.startswith("W/")]
    # A server that knows no time may give that of 1970.
    times = [details[name] for name in _TIMES if details.get(name)]
    times = [date for date in times if _whole_second(date) != 0]
    if times and "ino" in details:  # A file:// URL, for which fsspec gives the ctime this name.
        times.append(details.get("created"))
    second = _whole_second(times[0]) if times else None
    return Stamp(details.get("size"), (*strong_tags, *map(str, times)), second)


def _whole_second(date: Any) -> float | None:
    """A number, a date or HTTP's text for one as seconds since 1970, if those are whole."""
    with suppress(TypeError, ValueError):
        if isinstance(date, str):
            date = parsedate_to_datetime(date)
        seconds = date.timestamp() if isinstance(date, datetime) else float(date)
        return seconds if seconds.is_integer() else None
    return None


def beyond_the_path(url: str, options: Mapping[str, Any]) -> list[str]:
    """What else decides which file a URL means: its query, less any signature, and its server.

    This may hold a secret, so it is only ever hashed.
    """
    pairs = url.partition("?")[2].split("&")
    query = [pair for pair in pairs if pair and not _SIGNING.fullmatch(pair.partition("=")[0])]
    return query + server_in(options)


def server_in(options: Mapping[str, Any]) -> list[str]:
    """The storage `options` that name a server, as text. They may lie under a protocol's name."""
    named = [f"{name}={options[name]}" for name in _SERVER_OPTIONS if name in options]
    for nested in options.values():
        if isinstance(nested, Mapping):
            named += server_in(nested)
    return named
