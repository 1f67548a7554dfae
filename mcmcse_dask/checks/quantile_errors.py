"""Quantiles whose error cannot be given, or is doubtful."""

import numpy as np

from mcmcse_dask.base.errors import ConvergenceWarning, DegenerateWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.too_short import SHORT_RUN
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.quantiles import FEWEST_BEYOND, Quantile


def warn_quantile(
    first_pass: FirstPass, quantile: Quantile, spec: EstimatorSpec, messages: Messages
) -> None:
    """Warn of parameters whose `quantile` is at a tie, has few draws beyond it, or mixes slowly."""
    q, tau, tied, draws = quantile.q, quantile.variances.tau, quantile.tied, first_pass.draws
    beyond = min(q, 1 - q) * draws.total / np.maximum(tau, 1)  # effective draws
    sparse = first_pass.usable & ~tied & ~(beyond >= FEWEST_BEYOND)
    short = np.zeros_like(tied)
    if not draws.checked:  # Only an error that is missing has to be explained.
        sparse &= np.isnan(quantile.se)
    elif spec.automatic:
        short = quantile.indicator.usable & (draws.total < SHORT_RUN * tau) & ~sparse & ~tied
    for which, why, category in (
        (tied, "many draws tie at it, so there is no density.", DegenerateWarning),
        (
            sparse,
            f"fewer than {FEWEST_BEYOND} effective draws lie beyond it. Run longer.",
            ConvergenceWarning,
        ),
        (short, "the run is too short. Run longer.", ConvergenceWarning),
    ):
        if which.any():
            named = draws.layout.named(which)
            messages.add(
                f"The error of the {100 * q:g}% quantile is unreliable for {named}: {why}", category
            )
