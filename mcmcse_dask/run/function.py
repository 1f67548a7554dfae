"""The user's `g`, which only ever sees real draws."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, dense
from mcmcse_dask.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Function:
    """Unlike other transforms, it needs every column at once. `dtype` is what it is given."""

    g: Callable[[Any], Any]
    dtype: type = np.float64

    def result(self, values: Floats) -> NDArray[Any]:
        given: NDArray[Any] = values.astype(self.dtype)  # a copy, since g may well write to it
        if self.dtype is not np.float64 and not np.array_equal(given, values):
            raise InputError(
                f"g takes only whole numbers, but a draw is {values[given != values][0]}."
            )
        try:
            result = dense(self.g(given))
        except (MemoryError, Warning):
            raise
        except Exception as error:
            raise InputError(f"g failed on draws of shape {values.shape}: {error!r}.") from error
        if result.shape[:2] != values.shape[:2] or result.dtype.kind not in "biuf":
            raise InputError(
                f"g must map (..., p) to real numbers (..., k), but made {result.dtype} "
                f"{result.shape} of {values.shape}. Index the last axis, as in x[..., 0]."
            )
        return result

    def __call__(self, values: Floats, columns: slice) -> Floats:
        return self.result(values).reshape(*values.shape[:2], -1)

    @classmethod
    def tried(cls, g: Any, first: Floats, flags: bool) -> tuple[Self, NDArray[Any]]:
        """g, and what it makes of the `first` draws. They are float64 unless g needs them to be
        what they stand for, as an index does: booleans if they are `flags`, or else integers."""
        if not callable(g):
            raise InputError(f"g must be a function, not {g!r}.")
        dtypes: list[type] = [
            np.float64,
            *[np.bool_] * flags,
            *[np.int64] * bool((first % 1 == 0).all()),
        ]
        for dtype in dtypes[:-1]:
            with suppress(InputError):
                return cls(g, dtype), cls(g, dtype).result(first)
        return cls(g, dtypes[-1]), cls(g, dtypes[-1]).result(first)
