"""What the files behind stored draws show: whether chunks are missing, or have changed.

A file's stamp is its size and its time, which change when it does.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmcse_dask.run.variables import VariableView
from mcmcse_dask.storage.arrays import Stored
from mcmcse_dask.storage.combined import Reordered, Stacked
from mcmcse_dask.storage.joined import EndToEnd, SideBySide
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.rows import TakenRows
from mcmcse_dask.storage.zarr_arrays import ZarrArray, missing_chunks_warning

DIGEST_LENGTH = 20
# Slices along each axis, or None for the whole array.
_Box = Sequence[slice] | None


def digest(*things: Any) -> str:
    """A short hash of how `things` print."""
    return hashlib.sha256(repr(things).encode()).hexdigest()[:DIGEST_LENGTH]


def _zarr_arrays(stored: Stored, box: _Box = None) -> Iterator[tuple[ZarrArray, _Box]]:
    """Yield each zarr array behind a (chain, draw, ...) box of `stored`, with the box within it.

    A box of None means the whole array, and is also given where the box cannot be followed.
    """
    array = stored.array
    if isinstance(array, ZarrArray):
        yield array, box and array.stored_box(stored.key(tuple(box)))
    elif isinstance(array, Stacked) and box is None:
        for part in array.parts:
            yield from _zarr_arrays(part)
    elif isinstance(array, Stacked) and box is not None:
        chains, *rest = box
        first = int(np.searchsorted(array.edges, chains.start, "right")) - 1
        for i in range(first, int(np.searchsorted(array.edges, chains.stop))):
            edge = int(array.edges[i])
            within = slice(max(chains.start - edge, 0), chains.stop - edge)
            yield from _zarr_arrays(array.parts[i], [within, *rest])
    elif isinstance(array, VariableView):
        yield from _zarr_arrays(array.variable.stored)
    elif isinstance(array, Reordered):
        yield from _zarr_arrays(array.stored)
    elif isinstance(array, EndToEnd | SideBySide | TakenRows):
        for part in array.parts:
            yield from _zarr_arrays(part)


def _nodes(stored: Stored, box: _Box = None) -> Iterator[tuple[Node, _Box]]:
    """The zarr arrays behind `stored` whose chunk files can be looked at, to see if they changed.

    Those are the ones that this package reads itself (`Node`s). Each comes with the slices of it
    that the slices `box` of `stored` cover.
    """
    for array, within in _zarr_arrays(stored, box):
        if isinstance(array.array, Node):
            yield array.array, within


def missing_chunks(stored: Stored) -> list[str]:
    """A warning for each zarr array behind `stored` whose absent chunks would pass for draws."""
    warnings = (missing_chunks_warning(array) for array, _ in _zarr_arrays(stored))
    return [warning for warning in warnings if warning]


@dataclass
class Stamps:
    """The stamps of each zarr array's files, as they were when the array was first asked about."""

    _listed: dict[Node, dict[str, str]] = field(default_factory=dict)

    def _of_node(self, node: Node) -> dict[str, str]:
        """The stamp of each file of a zarr array, by key. They are listed only the first time."""
        if node not in self._listed:
            self._listed[node] = node.stamps()
        return self._listed[node]

    def note(self, stored: Stored) -> None:
        """Record the stamps of the zarr arrays behind `stored`, for `changed` to compare with."""
        for node, _ in _nodes(stored):
            self._of_node(node)

    def of(self, stored: Stored, box: Sequence[slice]) -> str:
        """A hash of the metadata and the files' stamps behind a (chain, draw, ...) box of `stored`.

        The shape is left out, so that the hash stays the same as an array grows beyond the box.
        """
        records = []
        for node, within in _nodes(stored, box):
            metadata = {name: value for name, value in node.document.items() if name != "shape"}
            stamps = self._of_node(node)
            touched = [stamps.get(key) for key in node.keys(within)]
            records.append((node.where, (metadata, node.attrs), within, touched))
        return digest(box, records)

    def changed(self) -> str | None:
        """The path of a chunk that was rewritten or removed after its stamp was noted, or None.

        New chunks do not count.
        """
        for node, before in self._listed.items():
            now = node.stamps()
            for key, stamp in before.items():
                # A chunk's key is like "0.1" or "c/0/1". Other files hold metadata.
                if now.get(key) != stamp and (key[0].isdigit() or key[0] == "c"):
                    return f"{node.where}/{key}"
        return None
