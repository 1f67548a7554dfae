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
    """A monitor's verdict and its messages. The result is worked out only when it is asked for.

    `first_pass` and each parameter's `variances` are None until there are draws. `joint` is the
    multivariate estimate, or why there is none, or None if none is wanted. `before_verdict` are
    the messages from before the checks, and `of_matrix` those of the multivariate estimate.
    """

    verdict: Diagnosis
    messages: Messages = field(default_factory=Messages)
    first_pass: FirstPass | None = None
    variances: Variances | None = None
    joint: JointEstimate | InputError | None = None
    before_verdict: Messages = field(default_factory=Messages)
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
        if (
            self.first_pass is not None
            and self.variances is not None
            and self.first_pass.usable.any()
        ):
            worst = self.first_pass.draws.layout.labels[np.nanargmax(self.variances.tau)]
            parts.append(f"worst {printable(worst)}")
        return "; ".join([*parts, *(problem.tag for problem in verdict.problems)])

    @cached_property
    def result_messages(self) -> Messages:
        """The warnings and notes that `mcse` or `mcse_multi` would give with the result."""
        messages = self.before_verdict.copy()
        if self.first_pass is not None:
            warn_degenerate(self.first_pass, messages)
        warn_of(self.verdict.problems, messages, self.verdict.goal.ignore)
        messages.extend(self.of_matrix)
        if isinstance(self.joint, JointEstimate):
            warn_short_for_a_matrix(self.joint, messages)
        return messages

    @cached_property
    @np.errstate(all="ignore")
    def result(self) -> MCSEResult | InputError:
        """The means and their errors, with Σ if it is wanted; or the error that says why not."""
        if self.first_pass is None or self.variances is None:
            return InputError("The monitor has had no draws yet.")
        if isinstance(self.joint, InputError):
            return self.joint
        spec, messages = choose_estimator(Messages()), self.result_messages
        if self.joint is not None:
            return joint_result(self.joint, spec, messages)
        return separate_result(self.first_pass, spec, messages, self.variances)


def _after_burn_in(
    stream: Stream, view: Draws, messages: Messages
) -> tuple[FirstPass, SamplerSummary]:
    """The stream's first pass and sampler summary, after the burn-in that the check finds."""
    summaries_from = cache(partial(stream.first_pass, view))
    shortest = int(stream.lengths.min())

    def possible_cut(burn: int) -> int:
        """The stream's next cut from `burn` on, or 0 if that would drop over half of a chain."""
        cut = stream.nearest_cut(burn)
        return cut if 2 * cut <= shortest else 0

    def burn_in_after(burn: int) -> int:
        """How many draws beyond `burn` are burn-in, as seen from the possible cut."""
        cut = possible_cut(burn)
        first_pass, _ = summaries_from(cut)
        more = burn_in_of(first_pass)
        return cut + more - burn if more else 0

    burn = possible_cut(automatic_burn(burn_in_after, shortest))
    note_burn(burn * view.thin, messages)
    return summaries_from(burn)


@np.errstate(all="ignore")
def status_of(stream: Stream, view: Draws, goal: Goal, messages: Messages) -> Status:
    """The estimates and the verdict on all the draws in `stream`, by the default estimator.

    `view` names the chains and parameters. Warnings and notes are added to `messages`.
    """
    spec = choose_estimator(messages)
    if stream.may_cut:
        first_pass, sampler = _after_burn_in(stream, view, messages)
    else:
        first_pass, sampler = stream.first_pass(view)
    of_means = compute(variances(first_pass, spec, messages))
    before_verdict, of_matrix = messages.copy(), Messages()
    joint = refusal = None
    if goal.multivariate:
        try:
            joint = compute(joint_estimate(first_pass, spec, of_matrix))
        except NoJointAnswerError as error:
            refusal = error
    note_of_matrix(of_matrix, messages)
    # The verdict does not rest on R-hat, so the warnings of that column are not passed on.
    columns = compute(first_columns(RhatInputs(first_pass, spec, None, Messages()), of_means.tau))
    table = pd.DataFrame(columns, first_pass.draws.layout.labels)
    verdict = judge(Evidence(first_pass, sampler), table, goal, joint, messages)
    return Status(
        verdict, messages, first_pass, of_means, refusal or joint, before_verdict, of_matrix
    )
