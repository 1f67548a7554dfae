"""The parts of a URL, and the names on a web server's page for a folder.

A chained URL, such as ``zip://run.csv::simplecache::https://host/all.zip``, has links that are each
read through the next. A name may hold ``::`` too.
"""

import html
import posixpath
import re
from typing import NamedTuple
from urllib.parse import unquote

CACHES = ("simplecache", "filecache", "blockcache", "cached")
ARCHIVES = ("zip", "tar")
WEB = ("http", "https")

_FRONTS = "|".join((*CACHES, *ARCHIVES))
# pathlib leaves one slash of the two. A cache or an archive needs none.
_PROTOCOL = re.compile(rf"[A-Za-z][A-Za-z0-9+._-]+(?=:/)|({_FRONTS})(?=::)")


def protocol_of(link: str) -> str:
    """The protocol that a link starts with; or "" for a local path."""
    match = _PROTOCOL.match(link)
    return match[0] if match else link if link in (*CACHES, *ARCHIVES) else ""


def links(url: str) -> list[str]:
    """The parts of a URL, which give it again when joined by ``::``. Most URLs have one."""
    protocol = protocol_of(url)
    if protocol in WEB or "::" not in url:
        return [url]
    cuts = [match.start() for match in re.finditer("::", url)]
    before_protocols = [cut for cut in cuts if _PROTOCOL.match(url, cut + 2)]
    if before_protocols:
        cut = before_protocols[0]
    elif protocol in CACHES:  # What follows is a local path.
        cut = cuts[0]
    elif protocol in (*ARCHIVES, "dir"):
        cut = cuts[-1]
    else:
        return [url]
    return [url[:cut], *links(url[cut + 2 :])]


def is_cached(url: str) -> bool:
    """Whether a URL is read through a cache."""
    return any(protocol_of(link) in CACHES for link in links(url))


def is_url(path: str) -> bool:
    """Whether a path is for fsspec to read, and not a plain local one."""
    return "://" in path or ("::" in path and bool(protocol_of(path)))


class UrlParts(NamedTuple):
    """A URL in four parts, which give it again when joined. A local path has only a `path`.

    In ``simplecache::zip://run.zarr::s3://bucket/all.zip`` the path is ``zip://run.zarr``. The
    `caches` come before it, and the `archive` after. Only a web address has a `query`.
    """

    caches: str
    path: str
    query: str
    archive: str

    @classmethod
    def of(cls, url: str) -> "UrlParts":
        if not is_url(url):
            return cls("", url, "", "")
        first, *others = links(url)
        caches = ""
        while others and protocol_of(first) in CACHES:
            caches += f"{first}::"
            first, *others = others
        archive = "".join(f"::{link}" for link in others)
        if protocol_of(first) in WEB:
            path, mark, query = first.partition("?")
            return cls(caches, path, mark + query, archive)
        is_bare_protocol = bool(others) and "://" not in first
        return cls(caches, f"{first}://" if is_bare_protocol else first, "", archive)


def name_in_listing(link: str, folder: str, query: str) -> str:
    """The name that a `link` on a web server's page for `folder` leads to; "" if to none."""
    # fsspec puts a relative link after the page's whole address, query and all.
    within = link.removeprefix((folder + query).rstrip("/")).removeprefix(folder)
    path = re.split("[?#]", html.unescape(within))[0]
    name = unquote(posixpath.basename(path.rstrip("/")))
    return "" if name in (".", "..") or "/" in name else name
