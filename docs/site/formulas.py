"""A hook for MkDocs: LaTeX, written as GitHub takes it, becomes MathML, which needs no script."""

import re
from html import unescape

from latex2mathml.converter import convert

_BLOCK = re.compile(r"^( *)```math\n(.*?)\n *```", re.MULTILINE | re.DOTALL)
_INLINE = re.compile(r"\$<code>(.*?)</code>\$")
_ALONE = re.compile(rf"<p>{_INLINE.pattern}</p>")


def on_page_markdown(markdown: str, **_: object) -> str:
    """A block becomes a paragraph that holds one formula."""
    return _BLOCK.sub(lambda found: f"{found[1]}$`{' '.join(found[2].split())}`$", markdown)


def on_page_content(html: str, **_: object) -> str:
    html = _ALONE.sub(lambda found: convert(unescape(found[1]), display="block"), html)
    return _INLINE.sub(lambda found: convert(unescape(found[1])), html)
