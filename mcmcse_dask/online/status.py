"""What a monitor knows: the same estimates and verdict as a read of all its draws would give."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from mcmcse_dask.api.assessment import CHEAP_MATRIX, judge, note_of_matrix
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
from mcmcse_dask.estimators.matrix_memory import NoJointAnswerError
from mcmcse_dask.estimators.multivariate import JointEstimate, joint_estimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.online.intake import Intake
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.results.building import joint_result, separate_result
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import LOG_DENSITY_LAYOUT


@dataclass(frozen=True, eq=False)
class _Matrix:
    """The multivariate estimate from a `first_pass`, which is worked out only when asked for."""

    first_pass: FirstPass
    messages: Messages = field(default_factory=Messages)

    @cached_property
    @np.errstate(all="ignore")
    def estimate(self) -> JointEstimate | InputError:
        """The estimate, or why there is none. Its warnings and notes go to `messages`."""
        try:
            spec = choose_estimator(Messages())
            return compute(joint_estimate(self.first_pass, spec, self.messages))
        except NoJointAnswerError as error:
            return error


@dataclass(frozen=True, eq=False)
class Status:
    """A monitor's verdict and its messages. The result is worked out only when it is asked for.

    `first_pass` and each parameter's `variances` are None until there are draws. `matrix` is None
    if the monitor keeps none. `before_verdict` are the messages from before the checks.
    """

    verdict: Diagnosis
    messages: Messages = field(default_factory=Messages)
    first_pass: FirstPass | None = None
    variances: Variances | None = None
    matrix: _Matrix | None = None
    before_verdict: Messages = field(default_factory=Messages)

    @property
    def joint(self) -> JointEstimate | InputError | None:
        """The multivariate estimate, or why there is none; or None if no matrix is kept."""
        return self.matrix.estimate if self.matrix else None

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
        if self.matrix and isinstance(self.joint, JointEstimate):
            messages.extend(self.matrix.messages)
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


def _evidence(intake: Intake, burn: int) -> Evidence:
    """What a read of the intake's draws from `burn` on would give. That is a `nearest_cut`."""
    assert intake.stream is not None
    view, log_density = intake.view, None
    if intake.log_density:
        log_density, _ = intake.log_density.first_pass(
            view.without_values(LOG_DENSITY_LAYOUT), burn
        )
    first_pass, sampler = intake.stream.first_pass(view, burn)
    return Evidence(replace(first_pass, period=intake.period), sampler, log_density)


def _after_burn_in(intake: Intake, stream: Stream, messages: Messages) -> Evidence:
    """The evidence of the intake's `stream`, after the burn-in that the check finds."""
    evidence_from = cache(partial(_evidence, intake))
    # The log density's batches may be the longer ones, if a matrix keeps the parameters' short.
    coarsest = max(stream, intake.log_density or stream, key=lambda each: each.base_size)
    shortest = int(stream.lengths.min())

    def possible_cut(burn: int) -> int:
        """The stream's next cut from `burn` on, or 0 if that would drop over half of a chain."""
        cut = coarsest.nearest_cut(burn)
        return cut if 2 * cut <= shortest else 0

    def burn_in_after(burn: int) -> int:
        """How many draws beyond `burn` are burn-in, as seen from the possible cut."""
        cut = possible_cut(burn)
        more = burn_in_of(evidence_from(cut))
        return cut + more - burn if more else 0

    burn = possible_cut(automatic_burn(burn_in_after, shortest))
    note_burn(burn * intake.thin, messages)
    return evidence_from(burn)


@np.errstate(all="ignore")
def status_of(intake: Intake, goal: Goal) -> Status:
    """The estimates and the verdict on all the draws in `intake`, by the default estimator."""
    stream, messages = intake.stream, intake.messages
    if stream is None:
        return Status(Diagnosis(goal, 0))
    spec = choose_estimator(messages)
    evidence = _after_burn_in(intake, stream, messages) if stream.may_cut else _evidence(intake, 0)
    first_pass = evidence.first_pass
    of_means = compute(variances(first_pass, spec, messages))
    before_verdict, matrix, joint = messages.copy(), _Matrix(first_pass), None
    if stream.joint and (goal.multivariate or first_pass.draws.width <= CHEAP_MATRIX):
        joint = matrix.estimate if isinstance(matrix.estimate, JointEstimate) else None
    if goal.multivariate:
        note_of_matrix(matrix.messages, messages)
    # The verdict does not rest on R-hat, so the warnings of that column are not passed on.
    columns = compute(first_columns(RhatInputs(first_pass, spec, None, Messages()), of_means.tau))
    table = pd.DataFrame(columns, first_pass.draws.layout.labels)
    verdict = judge(evidence, table, goal, joint, messages)
    return Status(
        verdict, messages, first_pass, of_means, matrix if stream.joint else None, before_verdict
    )
