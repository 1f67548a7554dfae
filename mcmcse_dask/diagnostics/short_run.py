"""Runs that are too short to judge their own error. docs/accuracy.md has the evidence."""

import numpy as np

from mcmcse_dask.base.errors import ConvergenceWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.multivariate import JointEstimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.kernels.compiled import Bools, Floats

SHORT_RUN = 100  # autocorrelation times
# The multivariate ESS for each parameter, below which it is itself overstated.
ESS_PER_PARAMETER = 4


def too_short(first_pass: FirstPass, tau: Floats) -> Bools:
    """Where the run spans too few of its slowest autocorrelation times to judge its own error."""
    slowest = np.fmax(tau, 2 * first_pass.clear_mean_lag)
    return (
        first_pass.usable
        & (first_pass.draws.total < SHORT_RUN * slowest)
        & ~first_pass.chains_differ
    )


def warn_short(first_pass: FirstPass, tau: Floats, messages: Messages) -> None:
    if (short := too_short(first_pass, tau)).any():
        messages.add(
            f"The run is too short for {first_pass.draws.layout.named(short)}: it spans fewer than "
            f"{SHORT_RUN} autocorrelation times, so the error may be understated. Run longer.",
            ConvergenceWarning,
        )


def short_for_a_matrix(estimate: JointEstimate) -> bool:
    return estimate.ess is not None and estimate.ess < ESS_PER_PARAMETER * estimate.joint.rank


def warn_short_for_a_matrix(estimate: JointEstimate, messages: Messages) -> None:
    if short_for_a_matrix(estimate) and not estimate.joint.first_pass.chains_differ.any():
        messages.add(
            f"The run is too short for a multivariate result with p = {estimate.joint.rank:,}: "
            "that takes about five effective draws for each parameter. Run longer, or select "
            "fewer.",
            ConvergenceWarning,
        )
