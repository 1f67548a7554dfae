"""What a monitor knows: the same estimates and verdict as a read of all its draws would give."""

from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from mcmcse_dask.api.assessment import judge, note_of_matrix
from mcmcse_dask.api.tabulating import first_columns
from mcmcse_dask.base.errors import InputError, printable
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.automatic_burn import automatic_burn, burn_in_of, note_burn
from mcmcse_dask.checks.degenerate import warn_degenerate
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.warnings import warn_of, warn_short_for_a_matrix
from mcmcse_dask.diagnostics.rhat import RhatInputs
from mcmcse_dask.engine.running import compute
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.multivariate import JointEstimate, NoJointAnswerError, joint_estimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.building import joint_result, separate_result
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import Draws


@dataclass(frozen=True, eq=False)
class Status:
    """The verdict and its messages. What else follows from them is worked out when it is asked for.

    `joint` is the multivariate estimate, or why there is none. `plain` are the messages from before
    the verdict, and `of_matrix` those of that estimate.
    """

    verdict: Diagnosis
    messages: Messages = field(default_factory=Messages)
    own: tuple[FirstPass, Variances] | None = None
    joint: JointEstimate | InputError | None = None
    plain: Messages = field(default_factory=Messages)
    of_matrix: Messages = field(default_factory=Messages)

    @property
    def table(self) -> pd.DataFrame:
        """The verdict's table."""
        return self.verdict.table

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
        more = burn_in_of(first_pass(allowed(burn))[0])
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
    own = compute(variances(first_pass, spec, messages))
    plain = messages.copy()
    try:
        joint = compute(joint_estimate(first_pass, spec, inner)) if goal.multivariate else None
    except NoJointAnswerError as error:
        refusal = error
    note_of_matrix(inner, messages)
    # The verdict does not rest on R-hat, so the warnings of that column are not passed on.
    columns = compute(first_columns(RhatInputs(first_pass, spec, None, Messages()), own.tau))
    table = pd.DataFrame(columns, first_pass.draws.layout.labels)
    verdict = judge(Evidence(first_pass, sampler), table, goal, joint, messages)
    return Status(verdict, messages, (first_pass, own), refusal or joint, plain, inner)
