"""The verdict on a run, as users get it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.problems import Problem, without
from mcmcse_dask.engine.running import run
from mcmcse_dask.figures.evidence import Judged, draw, evidence


def plain_json(value: Any) -> Any:
    """As lists, dicts and Python's own scalars. JSON has no NaN, so that becomes None."""
    if isinstance(value, dict):
        return {key: plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """Whether a run can be trusted, whether it is precise enough, and if not, what to do.

    Attributes
    ----------
    ok : bool
        No problem blocks, so the errors can be believed.
    precise : bool
        It is `ok`, and the ESS meets the goal.
    problems : tuple of Problem
        Worst first, and one for each kind.
    burn : int
        The draws to drop from each chain; 0 if none. With ``burn="auto"`` it includes those that
        were dropped, and otherwise it is on top of your own `burn`.
    draws_needed : int or None
        How many more, in all chains together. None where more draws would not help.
    table : DataFrame
        What `summary` returns.
    messages : tuple of str
        Notes on what was read and done.
    """

    ok: bool
    precise: bool
    problems: tuple[Problem, ...]
    burn: int
    draws_needed: int | None
    table: pd.DataFrame
    messages: tuple[str, ...]
    _run: Judged = field(kw_only=True)

    @classmethod
    def of(cls, judged: Judged, messages: Messages) -> Self:
        verdict = judged.verdict
        notes = tuple(text for text, _ in without(verdict.problems, messages).entries)
        answers = verdict.ok, verdict.precise, verdict.problems, verdict.burn, verdict.more_draws
        return cls(*answers, judged.table, notes, _run=judged)

    def plot(self) -> Any:
        """Draw the evidence for each problem, a row each; or if there is none, every parameter's
        ESS against its R-hat.

        It reads the few parameters that it shows again. A verdict that came from a `Monitor`, or
        through a pickle, has no draws, and so gets that second picture.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = mc.diagnose(draws["x"][..., 0] + draws["chain"]).plot()
        >>> [ax.get_xlabel() for ax in figure.axes]
        ['draw', 'x', 'rank of x']
        """
        with np.errstate(all="ignore"):
            pictures, _ = run(evidence(self._run))
        return draw(self._run, list(pictures.values()))

    def __getstate__(self) -> dict[str, Any]:
        """The draws may be large, or lie in a temporary file."""
        return vars(self) | {"_run": replace(self._run, draws=None)}

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON can hold it. The rows of `table` are under ``parameters``."""
        rest = {
            "messages": self.messages,
            "parameters": self.table.reset_index().to_dict("records"),
        }
        whole: dict[str, Any] = plain_json(self._run.verdict.to_json() | rest)
        return whole

    def __repr__(self) -> str:
        return "\n".join(self._run.verdict.lines([f"Note: {note}" for note in self.messages]))

    def _repr_html_(self) -> str:
        verdict = self._run.verdict
        notes = "".join(f"<p>{escape(line)}</p>" for line in (*verdict.details, *self.messages))
        headline = f"<p><b>{escape(verdict.headline)}</b></p>"
        return f"<div>{headline}{_problems_html(self.problems)}{notes}</div>"


def _problems_html(problems: Sequence[Problem]) -> str:
    """A list, in which users' names stay text."""
    items = (
        f"<li><b>{escape(problem.tag)}</b>: {escape(problem.message)} "
        f"<em>{escape(problem.advice)}</em></li>"
        for problem in problems
    )
    return f"<ul>{''.join(items)}</ul>" if problems else ""
