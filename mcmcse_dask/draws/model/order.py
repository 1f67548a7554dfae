"""Draws that are stored out of order, and read in the order of their labels."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.base.settings import setting
from mcmcse_dask.draws.model.source import Source, Stored, Variable
from mcmcse_dask.kernels.compiled import Ints

_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d*)?)(\D*)")
_UNWRITTEN = 2**31 - 1  # and beyond: netCDF's fill values


def draw_numbers(labels: NDArray[Any]) -> NDArray[Any] | None:
    """What sorts the labels, so that "10" follows "9". None if they imply no order."""
    if labels.dtype.kind in "mM":
        return None if np.isnat(labels).any() else labels
    if labels.dtype.kind not in "iuf":
        found = [_NUMBERED.fullmatch(str(label)) for label in labels]
        if not all(found) or len({(m[1], m[3]) for m in found if m}) > 1:
            return None
        labels = np.array([float(m[2]) for m in found if m])
    return labels if (labels > -_UNWRITTEN).all() else None


@dataclass(frozen=True, eq=False)
class _Reordered:
    stored: Stored
    order: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        wanted, sizes = (
            self.order[box[1]],
            [len(range(n)[s]) for n, s in zip(self.shape, box, strict=True)],
        )
        values, chunk = np.empty(sizes, self.dtype), self.stored.chunks[1]
        span = max(setting("block-size") * len(wanted) // max(values.nbytes * chunk, 1), 1) * chunk
        for piece in np.unique(wanted // span):
            inside = wanted // span == piece
            low, high = wanted[inside].min(), wanted[inside].max()
            found = self.stored[(box[0], slice(low, high + 1), *box[2:])]
            values[:, inside] = found[:, wanted[inside] - low]
        return values


def _reordered(variable: Variable, order: Ints) -> Variable:
    stored, axes = variable.stored, tuple(range(len(variable.stored.shape)))
    if isinstance(stored.array, np.ndarray) or is_dask(stored.array):
        array = stored.orient(stored.array)[:, order]
        return replace(
            variable, stored=Stored(array, axes, getattr(array, "chunksize", None), stored.folders)
        )
    return replace(variable, stored=Stored(_Reordered(stored, order), axes, stored.chunks))


def in_draw_order(source: Source) -> Source:
    """Labels that repeat, as those of runs laid end to end, leave the order as it is."""
    numbers = None if source.draws is None else draw_numbers(source.draws)
    if source.draws is None or numbers is None or (numbers[1:] >= numbers[:-1]).all():
        return source
    order = np.argsort(numbers, kind="stable")
    if not (numbers[order[1:]] > numbers[order[:-1]]).all() or not source.variables:
        return source
    source.messages.add("The draws were put in the order of their labels.")
    return replace(
        source,
        variables=[_reordered(variable, order) for variable in source.variables],
        log_weights=source.log_weights and _reordered(source.log_weights, order),
        draws=source.draws[order],
        lengths=None,
        sampler=None,
        reordered=True,
    )
