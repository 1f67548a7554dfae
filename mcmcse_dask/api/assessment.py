"""The verdict: from the table, the checks and perhaps a matrix, on the same reads."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mcmcse_dask.api.tabulating import Columns, note_in_table, tabulate
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import chains_disagree, drift, heavy_tails
from mcmcse_dask.checks.degenerate import nothing_to_judge, warn_degenerate
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.table import check_each, run_checks, worst_first
from mcmcse_dask.checks.unchecked import unchecked
from mcmcse_dask.checks.warnings import warn_of
from mcmcse_dask.checks.weak import weak_estimates
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.matrix_memory import NoJointAnswerError, checked_tiling
from mcmcse_dask.estimators.multivariate import JointEstimate, joint_estimate
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.repair import takes_eigenvalues
from mcmcse_dask.formulas.least_of_many import likely_least
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import require_checks

# Up to so many parameters a p × p matrix costs little beside the read, so a verdict gives the
# multivariate ESS even if it does not rest on that.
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
    frugal: bool = True,
) -> Analysis[Diagnosis]:
    """The verdict on some draws, with a table of these `columns` by the estimator `spec`.

    Unless the goal says whether to, a `frugal` verdict forms a matrix only where that is cheap.
    """
    require_checks(draws.checked)
    jointly = goal.multivariate
    if jointly is None:
        jointly = draws.width <= CHEAP_MATRIX or not frugal
    # What is amiss with a matrix matters only to a verdict that rests on it.
    of_matrix = messages if goal.multivariate else Messages()
    (table, evidence), joint = yield from together(
        tabulate(draws, spec, columns, sampler, messages, verdict=True),
        _joint_if_possible(draws, spec, goal, of_matrix) if jointly else known(None),
    )
    return replace(judge(evidence, table, goal, joint, messages), _source=draws)


def _least_ess(table: pd.DataFrame, evidence: Evidence) -> float:
    """The least ESS in `table`, allowing for the noise in the least of many; NaN if it has none.

    A mean with no variance has no true ESS, so that of its ranks counts if it is higher.
    """
    ess, tails = table["ess_mean"].to_numpy(), evidence.measured(heavy_tails.measure)
    if not evidence.draws.nested:
        by_rank = heavy_tails.has_bulk_ess(evidence) & heavy_tails.without_variance(evidence)
        ess = np.where(by_rank, np.maximum(ess, tails.bulk_ess), ess)
    is_known = np.isfinite(ess) & (ess > 0)
    if not is_known.any():
        return np.nan
    return likely_least(ess[is_known], evidence.variances.dof[is_known])


def judge(
    evidence: Evidence,
    table: pd.DataFrame,
    goal: Goal,
    joint: JointEstimate | None,
    messages: Messages,
) -> Diagnosis:
    """Run the checks on `evidence`, and return the verdict, for stored draws or a `Monitor`.

    The ESS is the least in `table`; or for a multivariate goal, that of `joint` if it has one. The
    problems also go to `messages`.
    """
    draws = evidence.draws
    evidence = replace(evidence, least_ess=goal.least_ess)
    warn_degenerate(evidence.first_pass, messages, constants=False)
    problems_found = run_checks(evidence, ignore=goal.ignore) + nothing_to_judge(evidence)
    problems = worst_first(problems_found, goal.ignore)
    warn_of(problems, messages, goal.ignore)
    suspicions = check_each(replace(evidence, level=_SUSPICION), _EMERGING - set(goal.ignore))
    multi_ess = np.nan if joint is None or joint.ess is None else joint.ess
    if joint and goal.multivariate and np.isfinite(multi_ess):
        multivariate = True
        ess, dimension = multi_ess, joint.joint.rank
    else:
        multivariate = False
        ess, dimension = _least_ess(table, evidence), 1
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
        multi_ess=multi_ess,
        unchecked=unchecked(evidence),
        _weak=weak_estimates(evidence),
        _statistics=replace(draws.statistics, by_role={}),
        _sampler=evidence.sampler,
        _order_statistics=evidence.order_statistics,
    )
    return verdict.with_messages(messages)


def _joint_if_possible(
    draws: Draws, spec: EstimatorSpec, goal: Goal, messages: Messages
) -> Analysis[JointEstimate | None]:
    """The multivariate estimate; or None, with a note that says why there is none."""
    of_matrix = Messages()
    try:
        if spec.estimator.covariance is None:
            name = spec.estimator.name
            raise NoJointAnswerError(f"No multivariate result: method {name} has none.")
        tiling = checked_tiling(draws, bool(goal.multivariate), takes_eigenvalues(spec))
        scatter = draws.total > draws.width / 2
        first_pass = yield from read_first_pass(
            draws, spec.sizing_r, joint=True, scatter=scatter, tiling=tiling
        )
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
