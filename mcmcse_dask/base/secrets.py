"""Keeping passwords, signatures and keys out of whatever is shown or saved.

A URL's secrets are its user and password, and its query. Within a sentence nobody can tell where a
URL with a space or a quote ends, so each URL is `remember`ed when it is first seen, and its secrets
are then removed from any text by their very letters.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

from mcmcse_dask.base.urls import ARCHIVES, links, protocol_of

# pathlib leaves one slash of the two.
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:(//|/(?=[^/]))")
# A password may hold a slash or a question mark. A port, which is digits alone, is no password.
_USER = re.compile(r"[^/?]*@|[^/?:@\[]*:(?!\d*([/?]|$)).*@", re.DOTALL)
# For URLs that were never remembered: what can be told from a text alone.
_USER_IN_TEXT = re.compile(r"(?<=://)[^/\s]*@|(?<=://)[^/\s:@]*:[^/\n]*@")
_QUERY_IN_TEXT = re.compile(r"(://[^\s?]*|://[^?\n]*(?=\?[\w.%-]+=))\?\S*?(?=['\":,.)]*(?:\s|$))")
_SECRET_KEY = re.compile(
    r"secret|pass|token|key|sig|credential|auth|cookie|header|connection", re.I
)
_SHORTEST = 4  # letters; a shorter value would blank out ordinary words

# Parts of URLs, such as "user:password@"; and bare values, which a library may quote anywhere.
_url_parts: set[str] = set()
_values: set[str] = set()


def _split(url: str) -> tuple[str, str, str]:
    """One link of a URL as (what may be shown, "user:password@", "?query").

    A local path has no secrets, and nor has a path within an archive.
    """
    if protocol_of(url) in ARCHIVES and not _SCHEME.search(url.partition(":/")[2]):
        return url, "", ""
    shown, users = "", ""
    while scheme := _SCHEME.search(url.partition("?")[0]):
        shown += url[: scheme.end()]
        url = url[scheme.end() :]
        if user := _USER.match(url):
            users = user[0]
            url = url[user.end() :]
    if not shown:
        return url, "", ""
    path, mark, query = url.partition("?")
    return shown + path, users, mark + query


def safe_url(url: object) -> str:
    """One whole URL or path, without its secrets."""
    return "::".join(_split(link)[0] for link in links(str(url)))


def _spellings(secret: str) -> set[str]:
    """How a secret may appear: as it is, decoded, encoded, or escaped by repr or JSON."""
    escaped = repr(secret)[1:-1]
    encoded = quote(secret, safe="/:@?&=%")
    return {
        secret,
        unquote(secret),
        encoded,
        encoded.replace("%20", "+"),
        escaped,
        escaped.replace("'", "\\'"),
        json.dumps(secret)[1:-1],
    }


def _secret_values(options: Any, is_secret: bool = False) -> Iterator[str]:
    """The texts in nested storage options that lie under a key such as "token"."""
    if isinstance(options, Mapping):
        for key, value in options.items():
            yield from _secret_values(value, is_secret or bool(_SECRET_KEY.search(str(key))))
    elif isinstance(options, list | tuple):
        for value in options:
            yield from _secret_values(value, is_secret)
    elif is_secret and isinstance(options, str):
        yield options


def remember(url: object, storage_options: Mapping[str, Any] | None = None) -> None:
    """Note the secrets of a URL and its options, so that they are removed from any later text."""
    values = list(_secret_values(storage_options))
    for link in links(str(url)):
        _, user, query = _split(link)
        for part in (user, query):
            if len(part) >= _SHORTEST and part not in _url_parts:
                _url_parts.update(_spellings(part))
        values.append(user.removesuffix("@").partition(":")[2])
        values += [pair.partition("=")[2] for pair in query.split("&")]
    for value in values:
        if len(value) >= _SHORTEST and value not in _values:
            _values.update(_spellings(value))


def without_secrets(text: str) -> str:
    """The text, with the user, the password and the query taken out of every URL in it."""
    if ":/" not in text:
        return text
    for part in sorted(_url_parts, key=len, reverse=True):
        text = text.replace(part, "")
    return _QUERY_IN_TEXT.sub(r"\1", _USER_IN_TEXT.sub("", text))


def scrubbed(text: str) -> str:
    """Another library's words, with *** for any secret that they quote outside a URL."""
    text = without_secrets(text)
    for value in sorted(_values, key=len, reverse=True):
        text = re.sub(rf"(?<![A-Za-z0-9]){re.escape(value)}(?![A-Za-z0-9])", "***", text)
    return text
