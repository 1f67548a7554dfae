"""The table, the multivariate answer and the verdict, from the same reads."""

from dataclasses import dataclass

import pandas as pd

from mcmcse_dask.api.summary import Columns, tabulate
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.checked import checked_joint
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.multivariate import JointEstimate, NoJointAnswerError, check_room
from mcmcse_dask.estimators.parts.first_pass import FirstPass, read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec


@dataclass(frozen=True, eq=False)
class Assessment:
    first_pass: FirstPass
    table: pd.DataFrame
    verdict: Verdict


def assess(
    draws: Draws, spec: EstimatorSpec, columns: Columns, goal: Goal, messages: Messages
) -> Analysis[Assessment]:
    own, joint = yield from together(
        tabulate(draws, spec, columns, messages),
        _jointly(draws, spec, messages) if goal.multivariate else known(None),
    )
    return Assessment(own.first_pass, own.table, Verdict.of(goal, own.first_pass, own.tau, joint))


def _jointly(
    draws: Draws, spec: EstimatorSpec, messages: Messages
) -> Analysis[JointEstimate | None]:
    try:
        if spec.estimator.covariance is None:
            raise NoJointAnswerError(
                f"No multivariate result: method {spec.estimator.name} has none."
            )
        check_room(draws.width, draws.total)
        scatter = draws.total > draws.width / 2
        first_pass = yield from read_first_pass(draws, spec.r, joint=True, scatter=scatter)
        return (yield from checked_joint(first_pass, spec, messages))
    except NoJointAnswerError as error:
        messages.add(f"{error.reason} The verdict rests on each parameter's own ESS.")
        return None
