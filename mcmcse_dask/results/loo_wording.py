"""A LOO result in words."""

from typing import TYPE_CHECKING

import numpy as np

from mcmcse_dask.base.arrays import Bools
from mcmcse_dask.base.errors import listing, printable
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.formulas.pareto import MOST_SHAPE
from mcmcse_dask.results.display import count_of, round_to_error
from mcmcse_dask.run.layout import Layout

if TYPE_CHECKING:
    from mcmcse_dask.results.loo import LOOResult

HIGH_K, NOT_FINITE = "pareto-k", "not-finite"
_MOST_NAMED = 5
_FEW_TO_REFIT = 10  # observations, beyond which K-fold cross-validation takes fewer fits


def _and_more(shown: list[str], count: int) -> str:
    """The few observations that are `shown`, of so many in all, joined for a message."""
    text = printable(listing(shown))
    return text if count == len(shown) else f"{text} and {count - len(shown):,} more"


def constant_observations(layout: Layout, constant: Bools) -> str:
    """The warning for observations whose log-likelihood is the same at every draw."""
    places = np.flatnonzero(constant)
    named = _and_more(layout.labels_at(places[:_MOST_NAMED]), len(places))
    return (
        f"The log-likelihood is constant for {named}, to rounding. Such an observation has no "
        "Pareto k. Its elpd is exact, and is in the total."
    )


def problems_of_observations(fit: "LOOResult") -> list[Problem]:
    """The problems of observations that are not finite, or whose k is too high."""
    problems = []
    if labels := fit._layout.labels_at(np.flatnonzero(~np.isfinite(fit._flat("elpd")))):
        message = (
            f"The log-likelihood is NaN or infinite at some draws for "
            f"{printable(listing(labels, _MOST_NAMED))}."
        )
        advice = (
            "Such an observation gets NaN, and is left out of the total. Look for missing data; "
            "where it is -inf, the model rules the observation out, and the total flatters it."
        )
        problems.append(Problem(NOT_FINITE, tuple(labels), (), message, advice, blocking=True))
    if fit.unreliable:
        problems.append(_high_k(fit))
    return problems


def _high_k(fit: "LOOResult") -> Problem:
    pareto_k, count = fit._flat("pareto_k")[fit._unreliable_places], len(fit.unreliable)
    shown = [
        f"{label} (k = {k:.2f})"
        for label, k in zip(fit.unreliable[:_MOST_NAMED], pareto_k, strict=False)
    ]
    message = (
        f"The Pareto k is above {fit.k_limit:.2f} for {count:,} of "
        f"{count_of(fit.observations, 'observation')}: {_and_more(shown, count)}."
    )
    sentences = []
    if np.isinf(pareto_k).any():
        sentences.append(
            "An infinite k could not be estimated: the draws are too few, or too many of them tie. "
            "Run longer, or sum any discrete parameters out of the likelihood."
        )
    if (pareto_k <= MOST_SHAPE).any():
        sentences.append(f"With {fit.nsim:,} draws the limit is below {MOST_SHAPE}, so run longer.")
    if (np.isfinite(pareto_k) & (pareto_k > MOST_SHAPE)).any():
        remedy = "refit the model without it, and use its exact predictive density"
        if count > _FEW_TO_REFIT:
            remedy = (
                "use K-fold cross-validation, or integrate out each observation's own parameter"
            )
        sentences.append(
            "To leave out such an observation moves the posterior too far for importance sampling, "
            f"and its elpd is likely too high. See if it is an outlier for the model; or {remedy}."
        )
    return Problem(HIGH_K, fit.unreliable, (), message, " ".join(sentences), blocking=True)


def headline(fit: "LOOResult") -> str:
    """The total with its standard error, and what stands against it."""
    if not fit.observations:
        return "There is no elpd: no observation has a finite log-likelihood."
    estimate = round_to_error(fit.elpd, fit.se)
    if np.isfinite(fit.se):
        estimate += f" ± {round_to_error(fit.se, fit.se)} (one standard error)"
    text = f"The elpd is {estimate}, from {count_of(fit.observations, 'observation')}."
    kinds = {problem.kind for problem in fit.problems if problem.blocking}
    if NOT_FINITE in kinds:
        text += f" It leaves out {fit._layout.width - fit.observations:,} that cannot be scored."
    if kinds - {HIGH_K, NOT_FINITE}:
        return f"{text} It cannot be trusted, since the run is not sound."
    if HIGH_K in kinds:
        return f"{text} It cannot be trusted, since some Pareto k are too high."
    return text


def details(fit: "LOOResult") -> list[str]:
    """The Monte Carlo error, the effective number of parameters, and what was checked."""
    if not fit.observations:
        return []
    mcse = f"Its Monte Carlo error is {round_to_error(fit.mcse, fit.mcse)}"
    if any(problem.blocking and problem.kind != NOT_FINITE for problem in fit.problems):
        mcse += " or more"
    lines = [
        f"{mcse}, from {fit.nsim:,} draws. The effective number of parameters is {fit.p:,.1f}."
    ]
    pareto_k = fit._flat("pareto_k")
    if not fit.unreliable and np.isfinite(pareto_k).any():
        lines.append(
            f"Every Pareto k is below {fit.k_limit:.2f}; the highest is {np.nanmax(pareto_k):.2f}."
        )
    if fit._problems_of_run is None:
        lines.append("The run itself was not checked.")
    elif not fit._problems_of_run:
        lines.append("The run itself is sound.")
    if fit._layout.width == 1:
        lines.append("If this log-likelihood is a total, LOO needs that of each observation.")
    return lines
