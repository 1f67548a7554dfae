"""[Σ(b) - c·Σ(⌊b/r⌋)]/(1 - c), after Vats & Flegal (2022)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import FallbackWarning, InputError, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.formulas.batch_sizes import SMALLEST_LUGSAIL

LugsailSpec = str | tuple[float, float] | None


@dataclass(frozen=True)
class Lugsail:
    r: float = 1
    c: float = 0.0
    automatic: bool = False  # It gives way where batches are short.
    adaptive: bool = False  # c falls towards its value here as the batches grow many.

    @classmethod
    def parse(cls, given: Any, exponent: int, messages: Messages) -> "Lugsail":
        if given is None:
            return cls()
        if isinstance(given, str):
            if given not in _NAMED:
                raise unknown("lugsail", given, _NAMED)
            return _NAMED[given](exponent)
        if np.shape(given) != (2,) or not all(
            isinstance(v, Real) and math.isfinite(v) for v in given
        ):
            raise InputError(f"lugsail must be a name, None or two numbers (r, c), not {given!r}.")
        r, c = given
        if not 0 <= c < 1:
            raise InputError(f"The lugsail's c must be at least 0 and below 1, not {c}.")
        if r < 1:
            messages.add(f"The lugsail's r must be at least 1, not {r}; using 3.", FallbackWarning)
            r = 3
        return cls() if r == 1 or c == 0 else cls(r, float(c))

    @property
    def asked_for(self) -> bool:
        return self.c > 0 and not self.automatic

    def weights(self, sizes: Ints, n: int) -> Floats:
        """c at each size; 0 turns the lugsail off."""
        if self.adaptive:
            log_batches = np.log(np.maximum(n / sizes, 2))
            return np.asarray((log_batches + 1) / (log_batches / self.c + 1))
        return np.where((sizes < SMALLEST_LUGSAIL) & self.automatic, 0.0, self.c)

    def finer(self, sizes: Ints) -> Ints:
        return np.maximum(sizes // self.r, 1).astype(np.int64)

    def room(self, sizes: Ints, messages: Messages) -> Ints:
        """The sizes, raised to r where a lugsail was asked for."""
        least = int(np.ceil(self.r))
        if self.automatic or (sizes >= least).all():
            return sizes
        messages.add(f"A lugsail needs a batch size of at least r; using {least}.", FallbackWarning)
        return np.maximum(sizes, least)


def lugsail_of(coarse: Any, fine: Any, c: Any) -> Any:
    """From estimates at b and at b/r. Where c is 0, the second may be anything."""
    return (coarse - c * np.where(c > 0, fine, 0)) / (1 - c)


# By the window's exponent q. "zero" cancels the bias of order 1/b^q, and "over" reverses it.
_NAMED: dict[str, Callable[[int], Lugsail]] = {
    "auto": lambda q: Lugsail(3, 2 / (1 + 3**q), automatic=True),
    "over": lambda q: Lugsail(3, 2 / (1 + 3**q)),
    "zero": lambda q: Lugsail(2, 2.0**-q),
    "adaptive": lambda q: Lugsail(2, 2.0**-q, adaptive=True),
}
