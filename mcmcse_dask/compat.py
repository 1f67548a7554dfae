"""Import paths from earlier releases. Each is a module that only passes names on."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from mcmcse_dask.base import errors
from mcmcse_dask.base.messages import Messages


class Notes(Messages):
    """The earlier name of `Messages`."""

    @property
    def messages(self) -> tuple[str, ...]:
        return self.texts


_ERRORS = [
    name
    for name, found in vars(errors).items()
    if getattr(found, "__module__", None) == errors.__name__
]
# For each, its names and where they are now. One that has none is a package.
_OLD_PATHS: dict[str, dict[str, str]] = {
    "errors": dict.fromkeys(_ERRORS, "base.errors") | {"Notes": "compat"},
    "analysis": {},
    "analysis.job": {"analyse": "api.analysis"},
    "analysis.regions": {"Region": "results.regions"},
    "analysis.result": {"MCSEResult": "results.result", "load_result": "api.loading"},
    "statistics": {},
    "statistics.halo": {"Series": "reductions.halo", "Windowed": "reductions.halo"},
}
_PREFIX = "mcmcse_dask."


class _OldPaths:
    """The finder and the loader of those modules."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        names = _OLD_PATHS.get(name.removeprefix(_PREFIX)) if name.startswith(_PREFIX) else None
        loader: Any = self
        return None if names is None else ModuleSpec(name, loader, is_package=not names)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        own = module.__name__.removeprefix(_PREFIX)
        for name, home in _OLD_PATHS[own].items():
            setattr(module, name, getattr(import_module(_PREFIX + home), name))
        for path in _OLD_PATHS:
            if path.startswith(f"{own}."):
                import_module(_PREFIX + path)


def install() -> None:
    finder: Any = _OldPaths()
    sys.meta_path.append(finder)
