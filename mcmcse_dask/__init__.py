"""Monte Carlo standard errors and effective sample sizes for MCMC output of any size.

Importing this package adds the accessor ``.mcse`` to xarray's DataArray, Dataset and DataTree.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from mcmcse_dask import accessor as _accessor  # noqa: F401
from mcmcse_dask.base.version import __version__ as __version__

if TYPE_CHECKING:
    from mcmcse_dask.public import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Import a submodule or a public name on first use, so that importing the package is quick."""
    is_private = name.startswith("_")
    if not is_private and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    missing = f"module {__name__!r} has no attribute {name!r}"
    if is_private and name != "__all__":  # Tools probe for such names, which must import nothing.
        raise AttributeError(missing)
    public = import_module(f"{__name__}.public")
    if name not in ("__all__", *public.__all__):
        raise AttributeError(missing)
    globals()[name] = getattr(public, name)
    return globals()[name]


def __dir__() -> list[str]:
    """The package's names, with the public ones that have not been imported yet."""
    return sorted({*globals(), *__getattr__("__all__")})


if "dask" in sys.modules:  # Then its defaults can be read from the start.
    import_module(f"{__name__}.base.settings")
