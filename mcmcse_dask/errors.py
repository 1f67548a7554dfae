"""A released import path of `base.errors`."""

from mcmcse_dask.base.errors import (
    ConvergenceWarning,
    DegenerateWarning,
    FallbackWarning,
    InputError,
    InputWarning,
    MCSEWarning,
    check_share,
    listing,
    out_of_sight,
    printable,
    reading,
    unknown,
)
from mcmcse_dask.base.messages import Messages

__all__ = [
    "ConvergenceWarning",
    "DegenerateWarning",
    "FallbackWarning",
    "InputError",
    "InputWarning",
    "MCSEWarning",
    "Notes",
    "check_share",
    "listing",
    "out_of_sight",
    "printable",
    "reading",
    "unknown",
]


class Notes(Messages):
    """`Messages`, by the names that it was first released with."""

    @property
    def messages(self) -> tuple[str, ...]:
        return self.texts
