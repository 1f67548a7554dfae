"""Import paths from earlier releases. Each is a module that only passes names on."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.loading import load_result
from mcmcse_dask.base import errors
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.table import ESTIMATORS, WINDOWED
from mcmcse_dask.reductions.halo import Series, Windowed
from mcmcse_dask.results.regions import Region
from mcmcse_dask.results.result import MCSEResult


class Notes(Messages):
    """The earlier name of `Messages`."""

    @property
    def messages(self) -> tuple[str, ...]:
        return self.texts


_ERRORS = {
    name: found
    for name, found in vars(errors).items()
    if getattr(found, "__module__", None) == errors.__name__
}
# A package comes before its modules.
_OLD_PATHS: dict[str, dict[str, object]] = {
    "errors": _ERRORS | {"Notes": Notes},
    "analysis": {},
    "analysis.job": {"analyse": analyse},
    "analysis.regions": {"Region": Region},
    "analysis.result": {"MCSEResult": MCSEResult, "load_result": load_result},
    "statistics": {},
    "statistics.halo": {"Series": Series, "Windowed": Windowed},
    "kernels.windows": {"WINDOWS": {name: ESTIMATORS[name].window for name in WINDOWED}},
}


def install() -> None:
    for path, names in _OLD_PATHS.items():
        name = f"mcmcse_dask.{path}"
        spec = ModuleSpec(name, None, is_package=not names)
        module = sys.modules.setdefault(name, module_from_spec(spec))
        vars(module).update(names)
        parent, _, child = name.rpartition(".")
        setattr(sys.modules[parent], child, module)
