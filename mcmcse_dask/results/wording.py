"""A verdict in words."""

from html import escape
from math import ceil, floor, isnan
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import listing, printable
from mcmcse_dask.checks import heavy_tails, too_short
from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.checks.table import KINDS
from mcmcse_dask.checks.unchecked import IN_WORDS, NO_CHAIN
from mcmcse_dask.estimators.stopping import precision_reached
from mcmcse_dask.results.display import round_to_error

if TYPE_CHECKING:
    from mcmcse_dask.results.diagnosis import Diagnosis

_MOST_WEAK = 5  # that are named, of each sort
_RAISED = 1.05  # times the least ESS, from which the allowance for noise is mentioned


def _roughly(count: int) -> str:
    """A count to two digits."""
    return f"{float(f'{count:.2g}'):,.0f}"


def _more_draws(count: int, verdict: "Diagnosis") -> str:
    """Some further draws in words, in all and per chain."""
    text = f"{_roughly(count)} more draws"
    if verdict.chains > 1:
        text += f", which is {_roughly(ceil(count / verdict.chains))} per chain"
    return text


def headline(verdict: "Diagnosis") -> str:
    """Whether the run can be trusted; and how it stands to the goal, if the user named one."""
    needed, goal = verdict.draws_needed, verdict.goal
    if needed is None:
        check = KINDS[verdict.blocking[0]]
        return f"{check.headline} {check.consequence}"
    if isnan(verdict.ess) and not verdict.blocking:
        return "No verdict: no parameter has an error that can be measured."
    if NO_CHAIN in verdict.unchecked:
        return _headline_without_a_chain(verdict)
    if not verdict.ok:
        if not goal.named and verdict.ess > 0:  # Then it is enough to be able to judge the run.
            needed = max(ceil(verdict.draws * (verdict.growth - 1)), 1)
        return f"{too_short.CHECK.headline} Run at least {_more_draws(needed, verdict)}."
    has_caveats = verdict.problems or verdict.weak or verdict._statistics.lost
    ending = ", but see below." if has_caveats else "."
    if not goal.named:
        return f"The run is sound{ending}{_how_well_known(verdict)}"
    if verdict.precise:
        return f"The run is long enough{ending}"
    more = _more_draws(needed, verdict)
    return f"The run is sound, but not yet as precise as asked. Run about {more}."


def _headline_without_a_chain(verdict: "Diagnosis") -> str:
    """The headline for the points of nested sampling, whose convergence no check can see."""
    if not verdict.ok:
        return "This is not a Markov chain, and its points are too few to judge."
    return (
        "This is not a Markov chain, so it cannot be called sound or broken. Its errors leave out "
        "the noise in the weights, and so are too small."
    )


def _means_with_errors(verdict: "Diagnosis") -> pd.DataFrame:
    """The rows of the table whose means have an ESS and a variance."""
    if "ess_mean" not in verdict.table:
        return verdict.table.iloc[:0]
    has_error = verdict.table["ess_mean"].notna().to_numpy(copy=True)
    has_error[verdict.places.get(heavy_tails.KIND, [])] = False
    return verdict.table[has_error]


def _how_well_known(verdict: "Diagnosis") -> str:
    """The headline's second sentence, after a space; or nothing if no mean has an error."""
    which = "Every mean"
    if heavy_tails.KIND in verdict.places:
        if _means_with_errors(verdict).empty:
            return ""
        which = "Every mean that has a variance"
    margin = _percent(verdict.precision / 2)
    return f" {which} is known to within about ±{margin} of its sd, at {_confidence(verdict)}."


def _percent(share: float) -> str:
    """A share as a percentage, to two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def _confidence(verdict: "Diagnosis") -> str:
    """The goal's level, such as "95% confidence"."""
    return f"{100 - 100 * verdict.goal.alpha:g}% confidence"


def details(verdict: "Diagnosis") -> list[str]:
    """What the checks could see, and the figures. An unsound run has none that can be trusted."""
    if not verdict.ok:
        return _unchecked(verdict)
    if NO_CHAIN in verdict.unchecked:
        return [*_weak_estimates(verdict), *_least_precise(verdict), *_unchecked(verdict)]
    lines = [] if verdict.problems else _no_problem(verdict)
    lines += [*_weak_estimates(verdict), *_least_precise(verdict), *_against_the_goal(verdict)]
    return lines + _unchecked(verdict)


def _no_problem(verdict: "Diagnosis") -> list[str]:
    """The sentence for a run with no problem, unless that would promise too much."""
    return [] if verdict.weak or verdict._statistics.lost else ["No check found a problem."]


def _weak_estimates(verdict: "Diagnosis") -> list[str]:
    """A sentence on the means and tails that have a small ESS, if any do."""
    clauses = []
    for what, found in (("mean", verdict._weak.means), ("tails", verdict._weak.tails)):
        if found:
            each = [f"{printable(label)} (ESS {floor(ess):,})" for label, ess in found]
            clauses.append(f"the {what} of {listing(each, _MOST_WEAK)}")
    if not clauses:
        return []
    return [
        f"Weak estimates: {'; '.join(clauses)}. Below an ESS of {LEAST_ESS} an error is itself "
        "uncertain, so run longer if these matter."
    ]


def _least_precise(verdict: "Diagnosis") -> list[str]:
    """A sentence on the mean with the least ESS, in its own units."""
    rows = _means_with_errors(verdict)
    if rows.empty:
        return []
    row = rows.iloc[np.argmin(rows["ess_mean"])]
    precision = precision_reached(1, row["ess_mean"], verdict.goal.alpha)
    margin = precision / 2 * row["sd"]
    mean, plus_or_minus = (round_to_error(value, margin) for value in (row["mean"], margin))
    label = printable(str(row.name))
    opening = f"The least precise mean is that of {label}:"
    if len(verdict.table) == 1:
        opening = f"The mean of {label} is"
    sentence = f"{opening} {mean} ± {plus_or_minus}, with an ESS of {floor(row['ess_mean']):,} "
    sentence += f"from {verdict.draws:,} draws."
    if verdict.multivariate and verdict.p > 1:
        sentence += f" By itself it reaches a precision of {precision:.1%}."
    return [sentence]


def _against_the_goal(verdict: "Diagnosis") -> list[str]:
    """The sentences that compare the ESS with what the goal needs."""
    goal, rows, lines = verdict.goal, _means_with_errors(verdict), []
    if verdict.multivariate and verdict.p > 1:
        lines.append(f"The multivariate ESS of {verdict.p:,} parameters is {verdict.ess:,.0f}.")
    elif len(rows) and verdict.ess > _RAISED * rows["ess_mean"].min():
        lines.append(
            "The least of many estimates is low by chance, so the verdict goes by an ESS of "
            f"{verdict.ess:,.0f}."
        )
    if goal.named:
        return [
            *lines,
            f"A precision of {100 * goal.eps:g}% of an sd (eps={goal.eps:g}) at "
            f"{_confidence(verdict)} needs {verdict.needed_ess:,}; the precision reached is "
            f"{verdict.precision:.1%}.",
        ]
    if rows.empty and heavy_tails.KIND in verdict.places:
        return lines
    default = f"±{_percent(goal.eps / 2)} of an sd (eps={goal.eps:g})"
    if verdict.precise:
        return [*lines, f"That is long enough for the default goal, {default}."]
    more = _more_draws(verdict.projected_draws, verdict)
    return [*lines, f"To reach {default} would take about {more}."]


def _unchecked(verdict: "Diagnosis") -> list[str]:
    """One line on what could not be looked at, and why; or none."""
    by_reason: dict[str, list[str]] = {}
    for name in verdict.unchecked:
        what, reason = IN_WORDS[name]
        by_reason.setdefault(reason, []).append(what)
    if not by_reason:
        return []
    clauses = (f"{', '.join(names)} ({reason})" for reason, names in by_reason.items())
    line = f"Not checked: {'; '.join(clauses)}."
    if verdict._statistics.lost and verdict.ok:
        line += " Since divergences went unchecked, the run may still be broken."
    elif verdict._statistics.detached and verdict.ok:
        line += " If the sampler records divergences, pass its whole tree."
    return [line]


class InWords(Protocol):
    """A result that speaks as a verdict does."""

    @property
    def headline(self) -> str: ...

    @property
    def problems(self) -> tuple[Problem, ...]: ...

    @property
    def details(self) -> list[str]: ...

    @property
    def messages(self) -> tuple[str, ...]: ...


def lines(verdict: InWords) -> list[str]:
    """The headline, each problem with its advice, and the details."""
    of_problems = []
    for problem in verdict.problems:
        of_problems += [f"- [{problem.tag}] {problem.message}", f"  {problem.advice}"]
    return [verdict.headline, *of_problems, *verdict.details]


def as_html(verdict: InWords) -> str:
    """The verdict for a notebook. Users' names stay text."""
    items = "".join(
        f"<li><b>{escape(problem.tag)}</b>: {escape(problem.message)} "
        f"<em>{escape(problem.advice)}</em></li>"
        for problem in verdict.problems
    )
    problems = f"<ul>{items}</ul>" if items else ""
    notes = "".join(f"<p>{escape(line)}</p>" for line in (*verdict.details, *verdict.messages))
    return f"<div><p><b>{escape(verdict.headline)}</b></p>{problems}{notes}</div>"
