"""What a monitor knows: the same estimates and verdict as a read of all its draws would give."""

from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from mcmcse_dask.api.assessment import judged, note_of_matrix
from mcmcse_dask.api.summary import first_columns, with_messages
from mcmcse_dask.base.errors import InputError, printable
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
from mcmcse_dask.estimators.multivariate import JointEstimate, NoJointAnswerError, joint_estimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.building import joint_result, separate_result
from mcmcse_dask.results.result import MCSEResult


@dataclass(frozen=True, eq=False)
class Status:
    """The verdict and its messages. What else follows from them is worked out when it is asked for.

    `joint` is the multivariate estimate, or why there is none. `plain` are the messages from before
    the verdict, and `of_matrix` those of that estimate.
    """

    verdict: Verdict
    messages: Messages = field(default_factory=Messages)
    own: tuple[FirstPass, Variances] | None = None
    joint: JointEstimate | InputError | None = None
    plain: Messages = field(default_factory=Messages)
    of_matrix: Messages = field(default_factory=Messages)

    @cached_property
    @np.errstate(all="ignore")
    def table(self) -> pd.DataFrame:
        if self.own is None:
            return pd.DataFrame()
        (first_pass, found), unused = self.own, Messages()
        columns = run(
            first_columns(Given(first_pass, choose_estimator(unused), None, unused), found)
        )
        return with_messages(
            pd.DataFrame(columns, first_pass.draws.layout.labels), first_pass.draws, self.messages
        )

    @property
    def line(self) -> str:
        """How far the run has come, in a few words."""
        verdict = self.verdict
        parts = [f"{verdict.draws:,} draws"]
        if verdict.ess > 0:
            parts.append(f"ESS {verdict.ess:,.0f} of {verdict.needed_ess:,}")
        if self.own is not None and self.own[0].usable.any():
            worst = self.own[0].draws.layout.labels[np.nanargmax(self.own[1].tau)]
            parts.append(f"worst {printable(worst)}")
        return "; ".join([*parts, *(problem.tag for problem in verdict.problems)])

    @cached_property
    def result_messages(self) -> Messages:
        messages = self.plain.copy()
        if self.own is not None:
            warn_degenerate(self.own[0], messages)
        warn_of(self.verdict.problems, messages, self.verdict.goal.ignore)
        messages.extend(self.of_matrix)
        if isinstance(self.joint, JointEstimate):
            warn_short_for_a_matrix(self.joint, messages)
        return messages

    @cached_property
    @np.errstate(all="ignore")
    def result(self) -> MCSEResult | InputError:
        """Or the error that says why there is none."""
        if self.own is None:
            return InputError("The monitor has had no draws yet.")
        if isinstance(self.joint, InputError):
            return self.joint
        spec, messages = choose_estimator(Messages()), self.result_messages
        if self.joint is not None:
            return joint_result(self.joint, spec, messages)
        return separate_result(self.own[0], spec, messages, self.own[1])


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
    spec, inner, joint, refusal = choose_estimator(messages), Messages(), None, None
    first_pass, sampler = (
        _after_burn_in(stream, view, messages) if stream.cut else stream.first_pass(view)
    )
    own = run(variances(first_pass, spec, messages))
    plain = messages.copy()
    try:
        joint = run(joint_estimate(first_pass, spec, inner)) if goal.multivariate else None
    except NoJointAnswerError as error:
        refusal = error
    note_of_matrix(inner, messages)
    verdict = judged(goal, first_pass, own, sampler, joint, messages)
    return Status(verdict, messages, (first_pass, own), refusal or joint, plain, inner)
