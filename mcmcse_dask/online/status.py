"""What a monitor knows: the same estimates and verdict as a read of all its draws would give."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcmcse_dask.api.assessment import judged, note_of_matrix
from mcmcse_dask.api.summary import first_columns, with_messages
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.case import Case
from mcmcse_dask.diagnostics.checked import warn_short_for_a_matrix
from mcmcse_dask.diagnostics.checks.burn_in import automatic_burn, burn_in, note_burn
from mcmcse_dask.diagnostics.degenerate import warn_degenerate
from mcmcse_dask.diagnostics.problems import warn_of
from mcmcse_dask.diagnostics.rhat import Given
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.running import run
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.multivariate import NoJointAnswerError, joint_estimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.building import joint_result, separate_result
from mcmcse_dask.results.result import MCSEResult


class Status(NamedTuple):
    """A result, or the error that says why there is none; the verdict and its table; their
    messages."""

    result: MCSEResult | InputError
    verdict: Verdict
    table: pd.DataFrame
    messages: Messages
    result_messages: Messages


def _after_burn_in(
    stream: Stream, view: Draws, messages: Messages
) -> tuple[FirstPass, SamplerSummary]:
    first_pass = cache(partial(stream.first_pass, view))
    shortest = int(stream.lengths.min())

    def allowed(burn: int) -> int:
        return cut if 2 * (cut := stream.nearest_cut(burn)) <= shortest else 0

    def left_after(burn: int) -> int:
        more = burn_in(Case(first_pass(allowed(burn))[0]))
        return more and allowed(burn) + more - burn

    burn = allowed(automatic_burn(left_after, shortest))
    note_burn(burn * view.thin, messages)
    return first_pass(burn)


@np.errstate(all="ignore")
def status_of(stream: Stream, view: Draws, goal: Goal, messages: Messages) -> Status:
    """`view` is as for `Stream.first_pass`."""
    spec, inner, joint = choose_estimator(messages), Messages(), None
    first_pass, sampler = (
        _after_burn_in(stream, view, messages) if stream.cut else stream.first_pass(view)
    )
    own = run(variances(first_pass, spec, messages))
    refusal = None
    try:
        joint = run(joint_estimate(first_pass, spec, inner)) if goal.multivariate else None
    except NoJointAnswerError as error:
        refusal = error
    of_result = messages.copy()
    note_of_matrix(inner, messages)
    verdict = judged(goal, first_pass, own, sampler, joint, messages)
    columns = run(first_columns(Given(first_pass, spec, None, Messages()), own))
    table = with_messages(pd.DataFrame(columns, view.layout.labels), first_pass.draws, messages)
    warn_degenerate(first_pass, of_result)
    warn_of(verdict.problems, of_result, goal.ignore)
    of_result.extend(inner)
    if joint:
        warn_short_for_a_matrix(joint, of_result)
    result = refusal or (
        joint_result(joint, spec, of_result)
        if joint
        else separate_result(first_pass, spec, of_result, own)
    )
    return Status(result, verdict, table, messages, of_result)
