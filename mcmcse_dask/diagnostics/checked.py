"""Each estimate, with the warnings that belong to it."""

from collections.abc import Sequence

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.degenerate import warn_degenerate
from mcmcse_dask.diagnostics.disagreement import warn_disagreement
from mcmcse_dask.diagnostics.quantile_errors import warn_quantile
from mcmcse_dask.diagnostics.short_run import warn_short, warn_short_for_a_matrix
from mcmcse_dask.diagnostics.stuck import warn_stuck
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.multivariate import JointEstimate, joint_estimate
from mcmcse_dask.estimators.parts.first_pass import DEFAULT_R, FirstPass, read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.estimators.quantiles import Quantile, quantile_errors
from mcmcse_dask.estimators.variances import variances


def warn_of_draws(first_pass: FirstPass, messages: Messages) -> None:
    for warn in (warn_degenerate, warn_disagreement, warn_stuck):
        warn(first_pass, messages)


def checked_first_pass(
    draws: Draws, messages: Messages, r: int = DEFAULT_R, joint: bool = False, scatter: bool = False
) -> Analysis[FirstPass]:
    first_pass = yield from read_first_pass(draws, r, joint, scatter)
    warn_of_draws(first_pass, messages)
    return first_pass


def checked_variances(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[Variances]:
    found = yield from variances(first_pass, spec, messages)
    if spec.automatic:
        warn_short(first_pass, found.tau, messages)
    return found


def checked_joint(
    first_pass: FirstPass, spec: EstimatorSpec, messages: Messages
) -> Analysis[JointEstimate]:
    estimate = yield from joint_estimate(first_pass, spec, messages)
    if spec.automatic:
        warn_short_for_a_matrix(estimate, messages)
    return estimate


def checked_quantiles(
    draws: Draws, shares: Sequence[float], spec: EstimatorSpec, messages: Messages
) -> Analysis[tuple[FirstPass, list[Quantile]]]:
    first = checked_first_pass(draws, messages, spec.r)
    if not shares:
        return (yield from first), []
    first_pass, quantiles = yield from quantile_errors(draws, shares, spec, messages, first)
    for quantile in quantiles:
        warn_quantile(first_pass, quantile, spec, messages)
    return first_pass, quantiles
