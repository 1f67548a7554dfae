"""The arguments that choose an estimator, checked once."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from mcmcse_dask.errors import FallbackWarning, InputError, Notes, unknown
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.windows import WINDOWS, LagWindow

SEQUENCES = ("initseq", "initseq-adjusted", "cc-ise")
MULTIVARIATE = (*WINDOWS, *SEQUENCES)
PER_PARAMETER = (*MULTIVARIATE, "ar")
RULES = ("auto", "liu", "andrews", "mcmcse", "sqroot", "cuberoot")
REPAIRS = ("rescale", "plain", "nearest", "clip")

Size = int | str
LugsailSpec = str | tuple[float, float] | None

_NAMED_R = {"auto": 3, "over": 3, "zero": 2, "adaptive": 2}
_SMALLEST_AUTO = 6


@dataclass(frozen=True)
class Lugsail:
    """[Σ(b) - c·Σ(⌊b/r⌋)]/(1 - c), after Vats & Flegal (2022)."""

    name: str | None
    r: float
    c: float

    @classmethod
    def parse(cls, spec: Any, exponent: int, notes: Notes) -> Self:
        if spec is None:
            return cls(None, 1, 0.0)
        if isinstance(spec, str):
            if spec not in _NAMED_R:
                raise unknown("lugsail", spec, _NAMED_R)
            r = _NAMED_R[spec]
            return cls(spec, r, 2 / (1 + 3**exponent) if r == 3 else 2.0**-exponent)
        if np.shape(spec) != (2,) or not all(
            isinstance(v, Real) and math.isfinite(v) for v in spec
        ):
            raise InputError(f"lugsail must be a name, None or two numbers (r, c), not {spec!r}.")
        r, c = spec
        if not 0 <= c < 1:
            raise InputError(f"The lugsail's c must be at least 0 and below 1, not {c}.")
        if r < 1:
            notes.add(f"The lugsail's r must be at least 1, not {r}; using 3.", FallbackWarning)
            r = 3
        return cls(None, 1, 0.0) if r == 1 or c == 0 else cls("given", r, float(c))

    def weights(self, sizes: Ints, n: int) -> Floats:
        """c at each size; 0 turns the lugsail off."""
        if self.name == "adaptive":
            spread = np.log(np.maximum(n / sizes, 2))
            return np.asarray((spread + 1) / (spread / self.c + 1))
        return np.where((sizes < _SMALLEST_AUTO) & (self.name == "auto"), 0.0, self.c)

    def finer(self, sizes: Ints) -> Ints:
        return np.maximum(sizes // self.r, 1).astype(np.int64)

    def room(self, sizes: Ints, notes: Notes) -> Ints:
        """The sizes, raised to r where a lugsail was asked for."""
        least = int(np.ceil(self.r))
        if self.name == "auto" or (sizes >= least).all():
            return sizes
        notes.add(f"A lugsail needs a batch size of at least r; using {least}.", FallbackWarning)
        return np.maximum(sizes, least)


@dataclass(frozen=True)
class Recipe:
    method: str
    size: Any
    lugsail: Lugsail
    repair: str | None = None

    @classmethod
    def parse(
        cls,
        notes: Notes,
        methods: tuple[str, ...] = PER_PARAMETER,
        method: str = "bm",
        size: Size = "auto",
        lugsail: LugsailSpec = "auto",
        repair: str | None = "rescale",
        strict: bool = True,
    ) -> Self:
        if method not in methods:
            if strict:
                raise unknown("method", method, methods)
            notes.add(f'Unknown method {method!r}; using "bm".', FallbackWarning)
            method = "bm"
        if repair is not None and repair not in REPAIRS:
            raise unknown("repair", repair, REPAIRS)
        parsed = Lugsail.parse(lugsail, WINDOWS.get(method, WINDOWS["bm"]).exponent, notes)
        if method not in WINDOWS:
            if parsed.name not in (None, "auto"):
                notes.add(f"{method} has no lugsail, so none is used.", FallbackWarning)
            parsed = Lugsail(None, 1, 0.0)
        if method in ("initseq", "initseq-adjusted", "ar") and not _is_rule(size):
            notes.add(f"{method} has no batch size, so size={size!r} is unused.", FallbackWarning)
        return cls(method, "auto" if size is None else size, parsed, repair)

    @property
    def window(self) -> LagWindow:
        return WINDOWS.get(self.method, WINDOWS["obm" if self.method == "sub" else "bm"])

    @property
    def rule(self) -> str | None:
        return self.size if _is_rule(self.size) else None

    @property
    def r(self) -> int:
        """What the automatic batch size is a multiple of."""
        return 3 if self.lugsail.r == 1 else int(np.ceil(self.lugsail.r))


def _is_rule(size: Any) -> bool:
    return isinstance(size, str) and size in RULES


def check_share(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)
