"""Heavy libraries, imported only once they are used."""

import sys
from importlib import import_module
from typing import Any


class Lazy:
    """Stands for a module."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        found = vars(self)[attribute] = getattr(import_module(self.__name), attribute)
        return found


def is_a(value: object, module: str, kind: str) -> bool:
    """`isinstance`, without the import: nothing is of a class that was never loaded."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_dask(value: object) -> bool:
    return is_a(value, "dask.array", "Array")
