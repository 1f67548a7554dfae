"""Keeping passwords, signatures and keys out of whatever is shown or saved."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote

_USER = re.compile(r"(?<=://)[^/\s'\"]*@")
_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*?(?=[:,.)]?(?:[\s'\"]|$))")
_SECRET_KEY = re.compile(
    r"secret|pass|token|key|sig|credential|auth|cookie|header|connection", re.I
)
_SHORTEST = 4
_known: set[str] = set()


def without_secrets(text: str) -> str:
    """Any URL in it loses its user, its password and its query."""
    return _QUERY.sub(r"\1", _USER.sub("", text)) if "://" in text else text


def _values(options: Any, secret: bool = False) -> Iterator[str]:
    if isinstance(options, Mapping):
        for key, value in options.items():
            yield from _values(value, secret or bool(_SECRET_KEY.search(str(key))))
    elif isinstance(options, list | tuple):
        for value in options:
            yield from _values(value, secret)
    elif secret and isinstance(options, str):
        yield options


def remember(url: str, options: Mapping[str, Any]) -> None:
    """Note what another library might repeat in an error."""
    found = [*_values(options), *(user[:-1].partition(":")[2] for user in _USER.findall(url))]
    found += [pair.partition("=")[2] for pair in url.partition("?")[2].split("&")]
    _known.update(
        form for text in found for form in (text, unquote(text)) if len(form) >= _SHORTEST
    )


def scrubbed(text: str) -> str:
    """For another library's words, which may hold a secret anywhere."""
    for secret in sorted(_known, key=len, reverse=True):
        text = re.sub(rf"(?<![A-Za-z0-9]){re.escape(secret)}(?![A-Za-z0-9])", "***", text)
    return without_secrets(text)
