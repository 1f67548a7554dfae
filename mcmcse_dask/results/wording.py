"""A verdict in words."""

from html import escape
from math import ceil, isnan
from typing import TYPE_CHECKING

from mcmcse_dask.checks import too_short
from mcmcse_dask.checks.table import KINDS

if TYPE_CHECKING:
    from mcmcse_dask.results.diagnosis import Diagnosis


def _roughly(count: int) -> str:
    """A count to two digits."""
    return f"{float(f'{count:.2g}'):,.0f}"


def headline(verdict: "Diagnosis") -> str:
    """Whether the run can be trusted, and how many more draws it needs."""
    needed = verdict.draws_needed
    if needed is None:
        return f"{KINDS[verdict.blocking[0]].headline} Do not rely on these estimates."
    if isnan(verdict.ess) and not verdict.blocking:
        return "No verdict: no parameter has an error that can be measured."
    if verdict.precise:
        see_below = verdict.problems or verdict._statistics.lost
        return "The run is long enough, but see below." if see_below else "The run is long enough."
    more = f"{_roughly(needed)} more draws"
    if verdict.chains > 1:
        more += f", which is {_roughly(ceil(needed / verdict.chains))} per chain"
    if verdict.ok:
        return f"The run is sound, but not yet as precise as asked. Run about {more}."
    return f"{too_short.CHECK.headline} Run at least {more}."


def details(verdict: "Diagnosis") -> list[str]:
    """What the checks could see, and the figures. An unsound run has none that can be trusted."""
    goal = verdict.goal
    asked = f"{100 * goal.eps:g}% of an sd (eps={goal.eps:g})"
    if not verdict.ok:
        return _when_it_can_be_judged(verdict, asked)
    what = "The smallest ESS"
    if verdict.multivariate:
        what = f"The multivariate ESS of {verdict.p:,} parameters" if verdict.p > 1 else "The ESS"
    return [
        *_what_was_checked(verdict),
        f"{what} is {verdict.ess:,.0f}, from {verdict.draws:,} draws.",
        f"A precision of {asked} at {100 - 100 * goal.alpha:g}% confidence needs "
        f"{verdict.needed_ess:,}; the precision reached is {verdict.precision:.1%}.",
    ]


def _what_was_checked(verdict: "Diagnosis") -> list[str]:
    """The sentences that say that no problem was found, or that divergences went unchecked."""
    statistics = verdict._statistics
    if statistics.lost:
        opening = "Divergences" if verdict.problems else "The draws look sound, but divergences"
        return [f"{opening} went unchecked, so the run may still be broken."]
    lines = [] if verdict.problems else ["No check found a problem."]
    if statistics.detached:
        lines.append("Divergences went unchecked. If the sampler records any, pass its whole tree.")
    return lines


def _when_it_can_be_judged(verdict: "Diagnosis", asked: str) -> list[str]:
    """A sentence if far fewer draws would do to judge the run than to reach the precision asked."""
    each = ceil(verdict.draws * (verdict.growth - 1) / verdict.chains)
    if not 0 < 2 * each * verdict.chains < (verdict.draws_needed or 0):
        return []
    more = f"{_roughly(each)} more per chain" if verdict.chains > 1 else f"{_roughly(each)} more"
    return [
        f"The count above is for a precision of {asked}. To judge the run may take only {more}."
    ]


def as_html(verdict: "Diagnosis") -> str:
    """The verdict for a notebook. Users' names stay text."""
    items = "".join(
        f"<li><b>{escape(problem.tag)}</b>: {escape(problem.message)} "
        f"<em>{escape(problem.advice)}</em></li>"
        for problem in verdict.problems
    )
    problems = f"<ul>{items}</ul>" if items else ""
    notes = "".join(f"<p>{escape(line)}</p>" for line in (*verdict.details, *verdict.messages))
    return f"<div><p><b>{escape(verdict.headline)}</b></p>{problems}{notes}</div>"
