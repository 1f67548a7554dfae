"""The user's `g`, which only ever sees real draws."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, dense
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.run.code import UnverifiableError
from mcmcse_dask.run.fingerprints import Fingerprints


@dataclass(frozen=True, eq=False)
class Function:
    """The transform that applies a function `g` to the draws, which it is given as `dtype`.

    Unlike other transforms, it needs every column at once.
    """

    g: Callable[[Any], Any]
    dtype: type = np.float64

    def __dask_tokenize__(self) -> tuple[str, str]:
        """What stands for `g` in a checkpoint. Dask's own token changes with g's file name."""
        try:
            return Fingerprints().of(self.g).hash, self.dtype.__name__
        except UnverifiableError:
            return uuid4().hex, self.dtype.__name__

    def result(self, values: Floats) -> NDArray[Any]:
        """What `g` returns for (chain, draw, parameter) values, checked to be real numbers.

        The result is (chain, draw, ...). A failure of `g` is raised as an `InputError`.
        """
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
        """`g` of (chain, draw, parameter) values, flattened to (chain, draw, value of g)."""
        return self.result(values).reshape(*values.shape[:2], -1)

    @classmethod
    def tried(cls, g: Any, first: Floats, all_boolean: bool) -> tuple[Self, NDArray[Any]]:
        """Try `g` on the `first` (chain, draw, parameter) draws. Return its transform and result.

        `g` is given float64 if that works. If it fails, as when it uses a draw as an index, it is
        given booleans if `all_boolean`, and then integers if these draws are whole numbers.
        """
        if not callable(g):
            raise InputError(f"g must be a function, not {g!r}.")
        dtypes: list[type] = [np.float64]
        if all_boolean:
            dtypes.append(np.bool_)
        if (first % 1 == 0).all():
            dtypes.append(np.int64)
        for dtype in dtypes[:-1]:
            with suppress(InputError):
                function = cls(g, dtype)
                return function, function.result(first)
        function = cls(g, dtypes[-1])  # If the last type fails too, the user sees its error.
        return function, function.result(first)
