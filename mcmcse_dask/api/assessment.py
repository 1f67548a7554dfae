"""The verdict: from the table, the checks and perhaps a matrix, on the same reads."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mcmcse_dask.api.tabulating import Columns, note_in_table, tabulate
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import chains_disagree, drift
from mcmcse_dask.checks.degenerate import nothing_to_judge, warn_degenerate
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.table import run_checks, worst_first
from mcmcse_dask.checks.warnings import warn_of
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.multivariate import (
    JointEstimate,
    NoJointAnswerError,
    check_matrix_memory,
    joint_estimate,
)
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.run.draws import Draws

# Up to so many parameters a p × p matrix costs little beside the read, so a verdict takes one.
CHEAP_MATRIX = 50
# These show more clearly as a run goes on, so one that could go on need not risk missing them.
_EMERGING = {chains_disagree.KIND, drift.KIND}
# They are suspected at this chance of a false alarm.
_SUSPICION = 0.01


def assess(
    draws: Draws,
    spec: EstimatorSpec,
    columns: Columns,
    goal: Goal,
    sampler: SamplerSummary,
    messages: Messages,
) -> Analysis[Diagnosis]:
    """The verdict on some draws, with a table of these `columns` by the estimator `spec`."""
    jointly = draws.width <= CHEAP_MATRIX if goal.multivariate is None else goal.multivariate
    (table, evidence), joint = yield from together(
        tabulate(draws, spec, columns, sampler, messages),
        _joint_if_possible(draws, spec, messages) if jointly else known(None),
    )
    return replace(judge(evidence, table, goal, joint, messages), _source=draws)


def judge(
    evidence: Evidence,
    table: pd.DataFrame,
    goal: Goal,
    joint: JointEstimate | None,
    messages: Messages,
) -> Diagnosis:
    """Run the checks on `evidence`, and return the verdict, for stored draws or a `Monitor`.

    The ESS is that of `joint` if there is one, and else the least in `table`. The problems also go
    to `messages`.
    """
    draws = evidence.draws
    evidence = replace(evidence, least_ess=goal.least_ess)
    warn_degenerate(evidence.first_pass, messages, constants=False)
    problems = worst_first(run_checks(evidence) + nothing_to_judge(evidence), goal.ignore)
    warn_of(problems, messages, goal.ignore)
    suspicions = run_checks(replace(evidence, level=_SUSPICION), _EMERGING - set(goal.ignore))
    if joint is not None and joint.ess is not None and np.isfinite(joint.ess):
        multivariate = True
        ess, dimension = joint.ess, joint.joint.rank
    else:
        multivariate = False
        ess, dimension = float(np.fmin.reduce(table["ess_mean"].to_numpy())), 1
    still_to_drop = max((problem.burn for problem in problems), default=0) * draws.thin
    verdict = Diagnosis(
        goal,
        draws.total,
        draws.chains,
        ess,
        dimension,
        multivariate,
        problems,
        burn=still_to_drop + (draws.burnt if draws.burn_found else 0),
        growth=max((each.growth for each in problems if each.kind not in goal.ignore), default=1),
        suspect=bool(suspicions),
        places={problem.kind: np.array(problem.places, np.int64) for problem in problems},
        table=note_in_table(table, draws, messages),
        _statistics=replace(draws.statistics, by_role={}),
        _sampler=evidence.sampler,
    )
    return verdict.with_messages(messages)


def _joint_if_possible(
    draws: Draws, spec: EstimatorSpec, messages: Messages
) -> Analysis[JointEstimate | None]:
    """The multivariate estimate; or None, with a note that says why there is none."""
    of_matrix = Messages()
    try:
        if spec.estimator.covariance is None:
            name = spec.estimator.name
            raise NoJointAnswerError(f"No multivariate result: method {name} has none.")
        check_matrix_memory(draws.width, draws.total)
        scatter = draws.total > draws.width / 2
        first_pass = yield from read_first_pass(draws, spec.sizing_r, joint=True, scatter=scatter)
        estimate = yield from joint_estimate(first_pass, spec, of_matrix)
    except NoJointAnswerError as error:
        messages.add(f"{error.reason} The verdict rests on each parameter's own ESS.")
        return None
    note_of_matrix(of_matrix, messages)
    return estimate


def note_of_matrix(of_matrix: Messages, messages: Messages) -> None:
    """Pass on the warnings about Σ as notes, and drop the notes, since a verdict shows no Σ."""
    for text, category in of_matrix.entries:
        if category:
            messages.add(text)
