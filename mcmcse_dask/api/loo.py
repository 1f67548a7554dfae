"""How well a model predicts each observation that it has not seen."""

from collections.abc import Sequence
from contextvars import Context
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.assessment import assess
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.tabulating import Columns
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import ConvergenceWarning, DegenerateWarning, InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import chains_disagree, stuck
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.readers.log_likelihood import read_for_loo
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.reductions.loo import LeaveOneOut
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.loo import LOOResult
from mcmcse_dask.results.loo_wording import NOT_FINITE, constant_observations
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.matching import in_order_of
from mcmcse_dask.run.options import Options

_TOTAL = "the total log-likelihood"


@documented
def loo(
    x: Any,
    *,
    log_likelihood: Any = None,
    observations: Any = None,
    r_eff: Any = "auto",
    ignore: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> LOOResult:
    """Leave-one-out cross-validation by Pareto smoothed importance sampling (PSIS-LOO).

    The log-likelihood is read once, a few observations at a time. The parameters are read for the
    checks of `diagnose`, and `var_names` selects among them. Importance weights are refused.

    Parameters
    ----------
    x : draws
        Any input with a group ``log_likelihood``, or with Stan's variable ``log_lik``; or the
        parameters, for a function; or a bare (chain, draw, ...) array of log-likelihoods.
    log_likelihood : str, list of str or callable, optional
        The variables that hold it. By default they are all those of the group. A function is
        called as ``f(draws, which)``, and returns a (chain, draw, observation) array for the slice
        `which` of the observations. `draws` is a (chain, draw, parameter) array of some draws, in
        which ``draws["beta"]`` is one variable in its own shape.
    observations : int or list, optional
        For a function: the number of observations, or their labels.
    r_eff : "auto", float or array
        The ESS of each observation's likelihood, over the number of draws. By default each gets
        its own, from the default estimator.
    $ignore
    $options

    Returns
    -------
    LOOResult
        It prints as a few sentences.

    $raises

    References
    ----------
    $loo
    $psis

    Examples
    --------
    >>> y = np.linspace(-20, 20, 50)
    >>> def normal(draws, which):
    ...     return -((y[which] - draws["x"][..., :1]) ** 2) / 200 - np.log(200 * np.pi) / 2
    >>> fit = loo(draws, log_likelihood=normal, observations=50)
    >>> round(fit.elpd), fit.ok
    (-196, True)
    """
    messages, kinds = Messages(), parse_kinds(ignore)
    run = read_for_loo(x, options, log_likelihood, observations)
    given = relative_efficiencies(r_eff, Draws.of(run).log_likelihood_view.layout)

    def question(draws: Draws) -> Analysis[LOOResult]:
        return cross_validate(draws, given, kinds, messages)

    fit = answer(run, options, messages, question)
    messages.emit()
    return fit


def relative_efficiencies(r_eff: Any, layout: Layout) -> Floats | None:
    """The argument `r_eff` as a value for each observation in a `layout`; or None for "auto"."""
    if isinstance(r_eff, str) and r_eff == "auto":
        return None
    shape, *others = layout.shapes
    try:
        if isinstance(r_eff, pd.Series) and r_eff.index.isin(layout.labels).any():
            r_eff = r_eff.loc[layout.labels].to_numpy()
        r_eff = r_eff if others else in_order_of(r_eff, shape)
    except (KeyError, ValueError):
        raise InputError("r_eff does not have the labels of the observations.") from None
    wrong = InputError(
        f'r_eff must be "auto", a positive number, or one for each observation: {layout.width:,}.'
    )
    try:
        values = np.asarray(r_eff, np.float64)
    except (TypeError, ValueError):
        raise wrong from None
    is_shaped = values.ndim < 2 or values.shape == tuple(shape.sizes.values())
    if values.ndim and not (is_shaped and values.size == layout.width):
        raise wrong
    # A result has NaN for an observation that is constant or not finite, and needs none.
    if values.ndim:
        values = np.where(np.isnan(values), 1, values)
    if not (np.isfinite(values) & (values > 0)).all():
        raise wrong
    return np.broadcast_to(values.ravel(), layout.width)


def cross_validate(
    draws: Draws, r_eff: Floats | None, ignore: tuple[str, ...], messages: Messages
) -> Analysis[LOOResult]:
    """PSIS-LOO of some `draws` that have a log-likelihood, with its warnings put in `messages`."""
    verdict = (yield from _verdict_on(draws, ignore, messages)) if draws.checked else None
    view = draws.log_likelihood_view
    statistic = LeaveOneOut(
        view.lengths, r_eff=r_eff, ensemble=view.ensemble, independent=view.nested
    )
    pointwise = yield from ask(view, statistic)
    if pointwise.constant.any():
        messages.add(constant_observations(view.layout, pointwise.constant), DegenerateWarning)
    problems = None
    if verdict:
        problems = _problems_of_run(verdict, draws, statistic.total_by_chain(pointwise))
    fit = LOOResult.of(view, pointwise, statistic.error_of_total(pointwise), problems, messages)
    for problem in fit.problems:
        if problem.kind == NOT_FINITE:
            messages.add(str(problem), DegenerateWarning)
        elif problem.blocking and draws.checked:
            messages.add(str(problem), ConvergenceWarning)
    return fit


def _verdict_on(draws: Draws, ignore: tuple[str, ...], messages: Messages) -> Analysis[Diagnosis]:
    """The verdict on the parameters. What is amiss with their own estimates goes unsaid."""
    if draws.statistics.lost and draws.statistics.lost not in messages.texts:
        messages.add(draws.statistics.lost)
    unheard = Messages()
    goal = Goal(multivariate=False, ignore=ignore)
    return assess(draws, choose_estimator(unheard), Columns(), goal, read_sampler(draws), unheard)


def _problems_of_run(verdict: Diagnosis, draws: Draws, total: Floats) -> tuple[Problem, ...] | None:
    """The problems that bear on LOO; or None if the `verdict` had nothing to judge the run by.

    `total` is the (chain, batch) total log-likelihood.
    """
    first_parameter, first_observation = (
        each.layout.labels_at(np.array([0])) for each in (draws, draws.log_likelihood_view)
    )
    saw_only_constants = verdict.blocking == [stuck.KIND] and np.isnan(verdict.ess)
    total_varies = np.nanmax(total) > np.nanmin(total)
    # The observations that stand in for parameters may be constant, while later ones vary.
    if first_parameter == first_observation and saw_only_constants and total_varies:
        return None
    problems = verdict.blocking_or_ignored
    has_separate_chains = draws.chains > 1 and not (draws.ensemble or draws.nested)
    if verdict.ok and has_separate_chains and chains_disagree.KIND not in verdict.goal.ignore:
        return _disagreement_on(total, draws) + problems
    return problems


def _disagreement_on(total: Floats, draws: Draws) -> tuple[Problem, ...]:
    """The problem, if there is one, of chains that disagree on their `total` log-likelihood.

    The parameters need not show it: some may not be saved, or the files may be of two models.
    """
    options, unheard = Options(dims=("chain", "draw"), progress=False), Messages()
    run = replace(read_run({_TOTAL: total}, options), chains=draws.chain_names)
    question = partial(_verdict_on, ignore=(), messages=unheard)
    # In a context of its own, this small analysis stays out of any checkpoint.
    verdict = Context().run(answer, run, options, unheard, question)
    return tuple(problem for problem in verdict.problems if problem.kind == chains_disagree.KIND)
