"""Each estimate, with the warnings that belong to it."""

from collections.abc import Collection, Iterable, Sequence

from mcmcse_dask.base.errors import ConvergenceWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.degenerate import warn_degenerate
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.checks.quantile_errors import warn_quantile
from mcmcse_dask.checks.table import KINDS, measure_all, measure_problems, run_checks, worst_first
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.matrix_memory import checked_tiling
from mcmcse_dask.estimators.multivariate import JointEstimate, joint_estimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.estimators.quantiles import Quantile, quantile_errors
from mcmcse_dask.estimators.repair import takes_eigenvalues
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.reductions.first_pass import Measure
from mcmcse_dask.run.draws import Draws

# The multivariate ESS for each parameter, below which it is itself overstated.
ESS_PER_PARAMETER = 4


def warn_of(problems: Iterable[Problem], messages: Messages, ignore: Collection[str] = ()) -> None:
    """Add each problem to `messages`: as a warning, or as a note if its kind is to be ignored."""
    for problem in problems:
        messages.add(str(problem), None if problem.kind in ignore else KINDS[problem.kind].category)


def without(problems: Iterable[Problem], messages: Messages) -> Messages:
    """The messages that are not these problems, for wherever those are shown in their own right."""
    told = set(map(str, problems))
    return Messages([(text, category) for text, category in messages.entries if text not in told])


def measure_for(draws: Draws, verdict: bool = False) -> Measure | None:
    """What the first pass must measure for `warn_problems`, or for a whole `verdict`."""
    if not draws.checked:
        return None
    return measure_all if verdict else measure_problems


def warn_problems(evidence: Evidence, messages: Messages, kinds: Collection[str] = KINDS) -> None:
    """Warn of what the verdict's own checks find, for a function that gives no verdict."""
    warn_degenerate(evidence.first_pass, messages)
    if evidence.draws.checked:
        warn_of(worst_first(run_checks(evidence, kinds)), messages)


def checked_variances(
    draws: Draws, spec: EstimatorSpec, messages: Messages
) -> Analysis[tuple[FirstPass, Variances]]:
    """The first pass and each parameter's variance by `spec`, with a warning of each problem."""
    first_pass = yield from read_first_pass(draws, spec.sizing_r, measure=measure_for(draws))
    estimates = yield from variances(first_pass, spec, messages)
    warn_problems(Evidence(first_pass), messages)
    return first_pass, estimates


def checked_joint(
    draws: Draws, spec: EstimatorSpec, messages: Messages, sample_cov: bool = True
) -> Analysis[JointEstimate]:
    """The estimate of Σ by `spec`, with a warning of each problem.

    Without `sample_cov` the draws' own covariance is not formed, so there is no multivariate ESS.
    """
    first_pass = yield from read_first_pass(
        draws,
        spec.sizing_r,
        joint=True,
        scatter=sample_cov,
        measure=measure_for(draws),
        tiling=checked_tiling(draws, eigenvalues=takes_eigenvalues(spec)),
    )
    estimate = yield from joint_estimate(first_pass, spec, messages)
    warn_problems(Evidence(first_pass), messages)
    if spec.automatic and draws.checked:
        warn_short_for_a_matrix(estimate, messages)
    return estimate


def warn_short_for_a_matrix(estimate: JointEstimate, messages: Messages) -> None:
    """Warn of a multivariate ESS that is too small for its p parameters to be believed."""
    p, first_pass = estimate.joint.rank, estimate.joint.first_pass
    if (
        estimate.ess is not None
        and estimate.ess < ESS_PER_PARAMETER * p
        and not first_pass.chains_differ.any()
    ):
        messages.add(
            f"The run is too short for a multivariate result with p = {p:,}: that takes about five "
            "effective draws for each parameter. Run longer, or select fewer.",
            ConvergenceWarning,
        )


def checked_quantiles(
    draws: Draws,
    shares: Sequence[float],
    spec: EstimatorSpec,
    messages: Messages,
    verdict: bool = False,
) -> Analysis[tuple[FirstPass, list[Quantile]]]:
    """The first pass and the quantiles at these `shares`, with a warning of each doubtful one.

    The checks of the run as a whole are left to the caller, who may go on to a `verdict`.
    """
    first = read_first_pass(draws, spec.sizing_r, measure=measure_for(draws, verdict))
    if not shares:
        return (yield from first), []
    first_pass, quantiles = yield from quantile_errors(draws, shares, spec, messages, first)
    for quantile in quantiles:
        warn_quantile(first_pass, quantile, spec, messages)
    return first_pass, quantiles
