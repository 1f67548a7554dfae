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
    """The r and c of the lugsail [Σ(b) - c·Σ(b/r)]/(1 - c). The defaults mean no lugsail."""

    r: float = 1
    c: float = 0.0
    automatic: bool = False  # It gives way where batches are short.
    adaptive: bool = False  # c falls towards its value here as the batches grow many.

    @classmethod
    def parse(cls, given: Any, exponent: int, messages: Messages) -> "Lugsail":
        """The lugsail that a user has `given`: None, a name, or the pair (r, c).

        The c of a named one depends on the window's `exponent`, q.
        """
        if given is None:
            return cls()
        if isinstance(given, str):
            if given not in _NAMED:
                raise unknown("lugsail", given, _NAMED)
            return _NAMED[given](exponent)
        is_pair = np.shape(given) == (2,)
        if not is_pair or not all(isinstance(x, Real) and math.isfinite(x) for x in given):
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
        """Whether there is a lugsail that the user chose, rather than none or "auto"."""
        return self.c > 0 and not self.automatic

    def weights(self, sizes: Ints, n: int) -> Floats:
        """The weight c at each batch size, for chains of `n` draws. 0 turns the lugsail off."""
        if self.adaptive:
            log_batches = np.log(np.maximum(n / sizes, 2))
            return np.asarray((log_batches + 1) / (log_batches / self.c + 1))
        return np.where((sizes < SMALLEST_LUGSAIL) & self.automatic, 0.0, self.c)

    def finer(self, sizes: Ints) -> Ints:
        """The smaller batch size, ⌊b/r⌋ but at least 1, for each b of `sizes`."""
        return np.maximum(sizes // self.r, 1).astype(np.int64)

    def raised_to_r(self, sizes: Ints, messages: Messages) -> Ints:
        """The batch sizes, raised to at least r with a warning, unless the lugsail is automatic."""
        least = int(np.ceil(self.r))
        if self.automatic or (sizes >= least).all():
            return sizes
        messages.add(f"A lugsail needs a batch size of at least r; using {least}.", FallbackWarning)
        return np.maximum(sizes, least)


def lugsail_of(coarse: Any, fine: Any, c: Any) -> Any:
    """The lugsail (coarse - c·fine)/(1 - c), from estimates at the batch sizes b and b/r.

    Where c is 0, `fine` may be anything, even NaN.
    """
    return (coarse - c * np.where(c > 0, fine, 0)) / (1 - c)


# By the window's exponent q. "zero" cancels the bias of order 1/b^q, and "over" reverses it.
_NAMED: dict[str, Callable[[int], Lugsail]] = {
    "auto": lambda q: Lugsail(3, 2 / (1 + 3**q), automatic=True),
    "over": lambda q: Lugsail(3, 2 / (1 + 3**q)),
    "zero": lambda q: Lugsail(2, 2.0**-q),
    "adaptive": lambda q: Lugsail(2, 2.0**-q, adaptive=True),
}
