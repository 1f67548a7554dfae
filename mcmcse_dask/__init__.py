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
    """The rest is imported on first use, so that importing this costs little more than xarray."""
    if not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f"{__name__}.{name}")
    public = (
        None if name.startswith("_") and name != "__all__" else import_module(f"{__name__}.public")
    )
    if public is None or name not in ("__all__", *public.__all__):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(public, name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__getattr__("__all__")})


if "dask" in sys.modules:  # Then its defaults can be read from the start.
    import_module(f"{__name__}.base.settings")
