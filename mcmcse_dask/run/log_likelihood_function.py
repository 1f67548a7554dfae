"""A pointwise log-likelihood that the user's function makes from the draws, as it is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, ceil_divide, dense
from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.base.settings import setting
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Shape, Variable
from mcmcse_dask.storage.arrays import Box, Stored

_BLOCKS_IN_SLICE = 2  # All the draws of one slice of observations take about so many blocks.
_HELD_SHARE = 1 / 2  # of a task's memory, up to which the parameters are read once, and held


class NamedDraws(np.ndarray):
    """(chain, draw, parameter) values, in which a variable's name gives it in its own shape."""

    shapes: Sequence[Shape] = ()

    def keys(self) -> list[str]:
        """The names of the variables, by which ``dict(draws)`` has them all."""
        return [shape.name for shape in self.shapes]

    def __getitem__(self, key: Any) -> Any:
        values = np.asarray(self)
        if not isinstance(key, str):
            return values[key]
        start = 0
        for shape in self.shapes:
            if shape.name == key:
                columns = values[..., start : start + shape.width]
                return columns.reshape(*values.shape[:2], *shape.sizes.values())
            start += shape.width
        raise unknown("variable", key, self.keys())


@dataclass(frozen=True, eq=False)
class ComputedLogLikelihood:
    """A (chain, draw, observation) array of this `shape`, whose slices a `function` works out.

    The function's draws come from some `boxes`, which hold variables of these `shapes`.
    """

    function: Callable[[Any, slice], Any]
    boxes: Sequence[Box]
    shapes: Sequence[Shape]
    shape: tuple[int, int, int]
    dtype = np.dtype(np.float64)
    in_memory = True  # The function may well hold all the data.

    def __getitem__(self, box: tuple[slice, ...]) -> Floats:
        chains, draws, observations = (
            range(size)[part] for size, part in zip(self.shape, box, strict=True)
        )
        values = np.empty((len(chains), len(draws), len(observations)))
        at_once = self._draws_at_once(len(chains), draws.step)
        for first in range(0, len(draws), at_once):
            some = draws[first : first + at_once]
            where = box[0], slice(some.start, some.stop, some.step)
            parameters = [each.read(*where) for each in self.boxes]
            values[:, first : first + at_once] = self._called(
                np.concatenate(parameters, axis=2, dtype=np.float64),
                slice(observations.start, observations.stop),
            )
        return values

    def _draws_at_once(self, chains: int, step: int) -> int:
        """The draws of some `chains` whose parameters fill a block, or else one stored chunk."""
        bytes_in_draw = 8 * chains * sum(box.width for box in self.boxes)
        in_chunk = ceil_divide(max(box.stored.chunks[1] for box in self.boxes), step)
        return max(setting("block-size") // (bytes_in_draw * in_chunk), 1) * in_chunk

    def _called(self, parameters: Floats, observations: slice) -> NDArray[Any]:
        """What the function returns for (chain, draw, parameter) values, once it is checked."""
        named = parameters.view(NamedDraws)
        named.shapes = self.shapes
        asked = (
            f"draws of shape {parameters.shape} and the observations "
            f"{observations.start}:{observations.stop}"
        )
        try:
            result = dense(self.function(named, observations))
        except (MemoryError, Warning):
            raise
        except Exception as error:
            raise InputError(f"log_likelihood failed on {asked}: {error!r}.") from error
        wanted = (*parameters.shape[:2], observations.stop - observations.start)
        if result.shape != wanted or result.dtype.kind not in "iuf":
            raise InputError(
                f"log_likelihood must return real numbers of shape {wanted} for {asked}, but made "
                f"{result.dtype} {result.shape}. The axes are chain, draw and observation."
            )
        return result


def computed_log_likelihood(
    run: Run, function: Callable[[Any, slice], Any], observations: Shape
) -> Variable:
    """The variable that `function` makes from the parameters of a `run`, for these observations."""
    draws = Draws.of(run)
    boxes = draws.ranges.boxes(slice(0, draws.width))
    rows = max(prod(run.sizes), 1)
    slice_width = max(_BLOCKS_IN_SLICE * setting("block-size") // (8 * rows), 1)
    if 8 * rows * draws.width <= _HELD_SHARE * setting("task-memory"):
        boxes = list(map(_in_memory, boxes))
    else:  # They are read again for each slice, which should not cost more than the slice does.
        slice_width = max(slice_width, draws.width)
    shape = (*run.sizes, observations.width)
    array = ComputedLogLikelihood(function, boxes, draws.layout.shapes, shape)
    return Variable.whole(observations, Stored.in_order(array, (1, 1, slice_width)))


def _in_memory(box: Box) -> Box:
    """A box with the same values, which are read now."""
    stored = Stored.in_order(box.read(slice(None), slice(None)))
    return Box.around(stored, np.arange(stored.shape[2]))
