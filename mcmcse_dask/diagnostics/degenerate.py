"""Parameters that have no error: constant, not finite, or with too few draws."""

import numpy as np

from mcmcse_dask.base.errors import DegenerateWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.reductions.moments import FEWEST_DRAWS


def warn_degenerate(first_pass: FirstPass, messages: Messages) -> None:
    draws, moments = first_pass.draws, first_pass.moments
    if draws.total < FEWEST_DRAWS:
        message = f"Too few draws for {draws.layout.named(np.arange(draws.width))}: {draws.total}"
        return messages.add(
            f"{message}, and an error needs {FEWEST_DRAWS}. The result is NaN.", DegenerateWarning
        )
    kinds = {"Constant": moments.finite & ~moments.usable, "Not finite": ~moments.finite}
    found = [
        f"{kind}: {draws.layout.named(which)}." for kind, which in kinds.items() if which.any()
    ]
    if found:
        outcome = "Such a parameter gets NaN, and is left out of multivariate results."
        messages.add(" ".join([*found, outcome]), DegenerateWarning)
