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


def _render(panel: Panel, salt: str, size: tuple[float, float]) -> bytes:
    """The SVG file that matplotlib writes of `panel`, whatever style the user has set."""
    from matplotlib import style
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": salt, "font.family": "DejaVu Sans"}
    stream = io.BytesIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # It is the browser that draws them.
        figure = Figure(size, layout="constrained")
        panel(figure.subplots())
        figure.savefig(stream, format="svg", transparent=True)
    return stream.getvalue()


def _without_namespace(name: str) -> str:
    """An XML name without the "{namespace}" that ElementTree puts before it."""
    return name.rpartition("}")[2]


def _tidy(element: ElementTree.Element) -> None:
    """Make an SVG element and all within it smaller, and fit for a page, in place.

    Namespaces, groups' ids, metadata, style sheets and font families go. Coordinates keep one
    decimal, and the main colours become the page's own.
    """
    element.tag = _without_namespace(element.tag)
    element.tail = None
    attributes = {_without_namespace(name): value for name, value in element.attrib.items()}
    if element.tag == "g":
        attributes.pop("id", None)
    for name in attributes.keys() & {"d", "x", "y"}:
        attributes[name] = " ".join(_FINE_DIGITS.sub("", attributes[name]).split())
    if "style" in attributes:
        style = _FONT.sub("", attributes["style"])
        attributes["style"] = _COLOUR.sub(lambda match: _COLOURS[match[0]], style)
    element.attrib = attributes
    element[:] = [
        child for child in element if _without_namespace(child.tag) not in ("metadata", "style")
    ]
    for child in element:
        _tidy(child)


def svg(panel: Panel, label: str, salt: str, size: tuple[float, float] = PANEL) -> str:
    """Draw `panel` at `size`, in inches, and return it as an <svg> element for the page.

    `label` is for a screen reader. `salt` keeps its ids apart from those of other panels.
    """
    root = ElementTree.fromstring(_render(panel, salt, size))
    _tidy(root)
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": label}
    return ElementTree.tostring(root, "unicode")
