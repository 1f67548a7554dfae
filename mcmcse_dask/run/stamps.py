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
from mcmcse_dask.storage.nodes import Node
from mcmcse_dask.storage.zarr_arrays import ZarrArray, missing_chunks_warning

DIGEST_LENGTH = 20
# Slices along each axis, or None for the whole array.
_Box = Sequence[slice] | None


def digest(*things: Any) -> str:
    """A short hash of how `things` print."""
    return hashlib.sha256(repr(things).encode()).hexdigest()[:DIGEST_LENGTH]


def _zarr_arrays(stored: Stored, box: _Box = None) -> Iterator[tuple[ZarrArray, _Box]]:
    """The zarr arrays behind a (chain, draw, ...) box of `stored`, and the box within each."""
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


def _arrays(stored: Stored, box: _Box = None) -> Iterator[tuple[Node, _Box]]:
    """The `_zarr_arrays` whose files can be listed, as nodes of their store."""
    for array, within in _zarr_arrays(stored, box):
        if isinstance(array.array, Node):
            yield array.array, within


def missing_chunks(stored: Stored) -> list[str]:
    """A warning for each zarr array behind `stored` whose absent chunks would pass for draws."""
    warnings = (missing_chunks_warning(array) for array, _ in _zarr_arrays(stored))
    return [warning for warning in warnings if warning]


@dataclass
class Stamps:
    """Those of each array's files, as they were when it was first asked about."""

    _listed: dict[Node, dict[str, str]] = field(default_factory=dict)

    def _of(self, node: Node) -> dict[str, str]:
        if node not in self._listed:
            self._listed[node] = node.stamps()
        return self._listed[node]

    def note(self, stored: Stored) -> None:
        for node, _ in _arrays(stored):
            self._of(node)

    def of(self, stored: Stored, box: Sequence[slice]) -> str:
        """It stays the same as an array grows beyond the box."""
        found = []
        for node, own in _arrays(stored, box):
            meaning = {k: v for k, v in node.document.items() if k != "shape"}, node.attrs
            found.append((node.where, meaning, own, list(map(self._of(node).get, node.keys(own)))))
        return digest(box, found)

    def changed(self) -> str | None:
        """A chunk that has since been rewritten or removed. New ones do not count."""
        for node, before in self._listed.items():
            now = node.stamps()
            for key in (key for key, stamp in before.items() if now.get(key) != stamp):
                if key[0].isdigit() or key[0] == "c":
                    return f"{node.where}/{key}"
        return None
