"""The table, the multivariate answer and the verdict, from the same reads."""

from dataclasses import dataclass

from mcmcse_dask.api.summary import Columns, tabulate, with_messages
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.degenerate import warn_degenerate
from mcmcse_dask.diagnostics.problems import warn_of
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.multivariate import (
    JointEstimate,
    NoJointAnswerError,
    check_room,
    joint_estimate,
)
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.figures.evidence import Judged
from mcmcse_dask.reductions.sampler import SamplerSummary

# Up to here a p × p matrix costs little beside the read, so a verdict takes one unasked.
CHEAP_MATRIX = 50


@dataclass(frozen=True, eq=False)
class Assessment:
    first_pass: FirstPass
    run: Judged


def assess(
    draws: Draws,
    spec: EstimatorSpec,
    columns: Columns,
    goal: Goal,
    sampler: SamplerSummary,
    messages: Messages,
) -> Analysis[Assessment]:
    jointly = draws.width <= CHEAP_MATRIX if goal.multivariate is None else goal.multivariate
    own, joint = yield from together(
        tabulate(draws, spec, columns, sampler, messages),
        _jointly(draws, spec, messages) if jointly else known(None),
    )
    verdict = judged(goal, own.first_pass, own.variances, own.sampler, joint, messages)
    table = with_messages(own.table, draws, messages)
    return Assessment(own.first_pass, Judged(verdict, table, draws, own.sampler))


def judged(
    goal: Goal,
    first_pass: FirstPass,
    own: Variances,
    sampler: SamplerSummary,
    joint: JointEstimate | None,
    messages: Messages,
) -> Verdict:
    """The verdict, whose problems also go to `messages`."""
    warn_degenerate(first_pass, messages, constants=False)
    verdict = Verdict.of(goal, first_pass, own, sampler, joint)
    warn_of(verdict.problems, messages, goal.ignore)
    return verdict


def _jointly(
    draws: Draws, spec: EstimatorSpec, messages: Messages
) -> Analysis[JointEstimate | None]:
    inner = Messages()
    try:
        if spec.estimator.covariance is None:
            raise NoJointAnswerError(
                f"No multivariate result: method {spec.estimator.name} has none."
            )
        check_room(draws.width, draws.total)
        scatter = draws.total > draws.width / 2
        first_pass = yield from read_first_pass(draws, spec.sizing_r, joint=True, scatter=scatter)
        estimate = yield from joint_estimate(first_pass, spec, inner)
    except NoJointAnswerError as error:
        messages.add(f"{error.reason} The verdict rests on each parameter's own ESS.")
        return None
    note_of_matrix(inner, messages)
    return estimate


def note_of_matrix(inner: Messages, messages: Messages) -> None:
    """A verdict shows no Σ, so its warnings become notes, and its notes are dropped."""
    for text, category in inner.entries:
        if category:
            messages.add(text)
