"""A panel as SVG within a page: its text stays text, and its colours follow the page's."""

import io
import re
import warnings
from xml.etree import ElementTree

from mcmcse_dask.plots.canvas import ACCENT, INK, PANEL
from mcmcse_dask.plots.evidence import Panel

_COLOURS = {"#000000": "currentColor", INK: "var(--ink)", ACCENT: "var(--accent)"}
_COLOUR = re.compile("|".join(_COLOURS))
_FINE_DIGITS = re.compile(r"(?<=\.\d)\d+")
_FONT = re.compile(r"font-family:[^;]*;?")


def _drawn(panel: Panel, salt: str, size: tuple[float, float]) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    own = {"svg.fonttype": "none", "svg.hashsalt": salt, "font.family": "DejaVu Sans"}
    with style.context(["default", own]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # It is the browser that draws them.
        figure, text = Figure(size, layout="constrained"), io.BytesIO()
        panel(figure.subplots())
        figure.savefig(text, format="svg", transparent=True)
    return text.getvalue()


def _plain(name: str) -> str:
    return name.rpartition("}")[2]


def _tidy(element: ElementTree.Element) -> None:
    element.tag, element.tail = _plain(element.tag), None
    own = {_plain(name): value for name, value in element.attrib.items()}
    if element.tag == "g":
        own.pop("id", None)
    for name in own.keys() & {"d", "x", "y"}:
        own[name] = " ".join(_FINE_DIGITS.sub("", own[name]).split())
    if "style" in own:
        own["style"] = _COLOUR.sub(lambda found: _COLOURS[found[0]], _FONT.sub("", own["style"]))
    element.attrib = own
    element[:] = [child for child in element if _plain(child.tag) not in ("metadata", "style")]
    for child in element:
        _tidy(child)


def svg(panel: Panel, label: str, salt: str, size: tuple[float, float] = PANEL) -> str:
    """`label` is for a screen reader. `salt` keeps its ids apart from those of other panels."""
    root = ElementTree.fromstring(_drawn(panel, salt, size))
    _tidy(root)
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": label}
    return ElementTree.tostring(root, "unicode")
