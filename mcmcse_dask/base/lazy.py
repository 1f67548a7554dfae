"""Heavy libraries, imported only once they are used."""

import sys
from importlib import import_module
from typing import Any


class Lazy:
    """A stand-in for the module `name`, which is imported when an attribute is first used."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        value = getattr(import_module(self.__name), attribute)
        vars(self)[attribute] = value  # The next use finds it without this call.
        return value


def is_a(value: object, module: str, kind: str) -> bool:
    """Whether `value` is an instance of the class `kind` in `module`, which is not imported.

    If the module was never loaded, nothing can be of its classes.
    """
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_dask(value: object) -> bool:
    """Whether `value` is a Dask array."""
    return is_a(value, "dask.array", "Array")
