"""The objects in R's .rds and .RData files, as the package rdata parses them.

Only vectors, lists and their attributes are looked at. Nothing in a file is ever evaluated.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.storage.compression import whole_content
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import decoded

MOST_BYTES, MOST_STRINGS = 2 << 30, 5_000_000
SAVE_DRAWS = 'saveRDS(posterior::as_draws_array(fit), "draws.rds")'
_ADVICE = "In R, write the draws as CSV or Parquet, which are read piece by piece."
_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_SINGLE_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_ASCII_STRING = b"\x00\x04\x00\x09"  # what precedes each one
# The classes of whole fits, which hold compiled code or environments.
FITS = ("brmsfit", "stanreg", "stanfit", "CmdStanMCMC", "CmdStanFit")


def is_r_file(start: bytes) -> bool:
    """Whether a file's first bytes, once decompressed, are those of .rds or .RData."""
    return bool(_WORKSPACE.match(start) or _SINGLE_OBJECT.match(start))


@dataclass(frozen=True, eq=False)
class RValue:
    """One of R's objects. What is neither a vector nor a list has no `items` and no `values`."""

    parsed: Any

    @property
    def _type(self) -> str:
        return str(self.parsed.info.type.name)

    def pairs(self) -> Iterator[tuple[str, "RValue"]]:
        """Yield the names and members of a pairlist, such as that of an object's attributes."""
        link = self.parsed
        while link is not None and link.info.type.name == "LIST":
            member, rest = link.value
            symbol = link.tag and (link.tag.referenced_object or link.tag)
            yield decoded(symbol.value.value) if symbol else "", RValue(member)
            link = rest

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return dict(RValue(self.parsed.attributes).pairs())

    def texts_of(self, attribute: str) -> list[str]:
        """An attribute as a list of texts, which is empty if it is absent."""
        return self.attributes[attribute].texts if attribute in self.attributes else []

    @property
    def classes(self) -> set[str]:
        return set(self.texts_of("class"))

    @property
    def is_numeric(self) -> bool:
        return self._type in ("REAL", "INT", "LGL") and "factor" not in self.classes

    @property
    def items(self) -> list["RValue"]:
        """The members of a list."""
        return list(map(RValue, self.parsed.value)) if self._type == "VEC" else []

    @property
    def members(self) -> dict[str, "RValue"]:
        """The members of a list by name. Those without one are numbered from 1."""
        names = self.texts_of("names") or [""] * len(self.items)
        pairs = enumerate(zip(names, self.items, strict=False), 1)
        return {name or str(number): item for number, (name, item) in pairs}

    @property
    def length(self) -> int:
        return len(self.parsed.value) if self._type in ("REAL", "INT", "LGL", "STR", "VEC") else 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.texts_of("dim"))) or (self.length,)

    @property
    def texts(self) -> list[str]:
        """The elements of a vector as text; none for any other object."""
        if self._type == "STR":
            return [
                "NA" if char.value is None else decoded(char.value) for char in self.parsed.value
            ]
        return [f"{value:.15g}" for value in self._numbers()] if self.is_numeric else []

    def _numbers(self) -> NDArray[Any]:
        values = self.parsed.value
        if isinstance(values, range):
            check_size(len(values))
            return np.arange(values.start, values.stop, values.step)
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values)

    @property
    def array(self) -> NDArray[Any]:
        """A vector or an array of numbers, with NaN for NA."""
        values = self._numbers()
        if prod(self.shape) != len(values):
            raise InputError("An array of R has more or fewer values than its dimensions say.")
        return values.reshape(self.shape, order="F")

    @property
    def column(self) -> NDArray[Any]:
        """A vector of numbers, of text, or of a factor's levels. Anything else is all None."""
        if self.is_numeric:
            return self._numbers()
        if "factor" in self.classes:
            levels = np.array([None, *self.texts_of("levels")], object)
            return levels[np.nan_to_num(self._numbers()).astype(np.int64)]
        return np.array(self.texts, object) if self.texts else np.full(self.length, None)

    def labels(self, axis: int) -> list[str]:
        """The names along one axis of an array; an empty list if it has none."""
        by_axis = self.attributes["dimnames"].items if "dimnames" in self.attributes else []
        return by_axis[axis].texts if by_axis else []


def check_size(count: int) -> None:
    """Refuse so many numbers, which a sequence such as 1:n stands for in a few bytes."""
    if 8 * count > MOST_BYTES:
        raise InputError(f"An object of R has {count:,} values, which is past the limit. {_ADVICE}")


def _lazy_forms(parser: Any) -> dict[bytes, Any]:
    """What rdata is to make of R's compact vectors: a range, and the numbers behind row names."""

    def of_type(kind: Any) -> Any:
        return parser.RObjectInfo(kind, False, False, False, 0, 0)

    def sequence(state: Any) -> tuple[Any, range]:
        count, start, step = map(int, state.value)
        return of_type(parser.RObjectType.INT), range(start, start + count * step, step)

    def numbers_as_text(state: Any) -> tuple[Any, Any]:
        numbers = state.value[0]
        return of_type(numbers.info.type), numbers.value

    compact = dict.fromkeys([b"compact_intseq", b"compact_realseq"], sequence)
    return {**parser.DEFAULT_ALTREP_MAP, **compact, b"deferred_string": numbers_as_text}


def fit_refusal(location: Location, name: str) -> InputError:
    """The error for a whole fit, of the class `name`."""
    line = 'saveRDS(fit$draws(), "draws.rds")' if name.startswith("CmdStan") else SAVE_DRAWS
    return InputError(
        f"{location} holds a whole {name}, which only R can open. In R, save its draws: {line}. "
        "Stan's own CSV files are better still, as they have its divergences."
    )


def read_objects(location: Location) -> dict[str, RValue]:
    """The objects of a workspace by name; or the one of an .rds file, under the name ""."""
    try:
        parser = import_module("rdata.parser")
    except ImportError:
        raise InputError(
            f"{location} is a file of R, which takes the package rdata: pip install rdata. It is "
            "this package's extra r."
        ) from None
    content = whole_content(location, MOST_BYTES, _ADVICE)
    if content.count(_ASCII_STRING) > MOST_STRINGS:
        raise InputError(
            f"{location} has over {MOST_STRINGS:,} strings, which is the limit. {_ADVICE}"
        )
    is_workspace = _WORKSPACE.match(content) is not None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = parser.parse_data(content, altrep_constructor_dict=_lazy_forms(parser))
    except MemoryError:
        raise
    except Exception as error:  # rdata has no error of its own.
        if fit := next((name for name in FITS if name.encode() in content), None):
            raise fit_refusal(location, fit) from None
        raise InputError(
            f"Cannot read {location}: it is damaged, nested too deeply, or holds more than plain "
            f"data ({type(error).__name__}). In R, save the draws alone: {SAVE_DRAWS}."
        ) from error
    top = RValue(parsed.object)
    return dict(top.pairs()) if is_workspace else {"": top}
