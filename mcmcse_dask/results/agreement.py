"""`Agreement`: whether two runs give the same answer, and how small a difference would show."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.errors import listing, printable
from mcmcse_dask.checks import divergences
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.results import wording
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.display import count_of, plain_json, round_to_error

_ROWS_SHOWN = 8
_COARSE, _BLIND = 0.25, 1.0  # sds; with a `detectable` above these, agreement says less, or little


@dataclass(frozen=True, eq=False, repr=False)
class Agreement:
    """Whether a run agrees with another, or with known values. As a condition, it is `ok`.

    Attributes
    ----------
    ok : bool
        Whether both runs are sound, nothing differs, and each known value could be tested.
    table : DataFrame
        A row for each parameter and statistic: the estimates ``x`` and ``y``, their ``difference``,
        its ``error`` and ``z``; the ``p_value``, which allows for the number of rows; whether it
        ``differs``, by being below half of `alpha`; and its ``detectable``.
        A row that cannot be compared has NaN for z.
    differing : tuple of str
        The parameters that differ, the worst first.
    detectable : float
        The least difference, in sds, that would be found 95% of the time in any compared row.
        It is infinite if some parameter could not be compared at all.
    only_in_x, only_in_y : tuple of str
        The parameters that one side alone has.
    not_compared : tuple of str
        Those that both have, but with no error to go by, as when they are not finite.
    problems : tuple of Problem
        Those that keep a run from being sound, or would but for `ignore`.
    verdicts : dict
        The `Diagnosis` of ``"x"``, and of ``"y"`` if that is a run.
    alpha : float
        The most that the chance may be of finding a difference where there is none.
    messages : tuple of str
        Notes on what was read and done.
    """

    table: pd.DataFrame
    alpha: float
    verdicts: dict[str, Diagnosis]
    only_in_x: tuple[str, ...]
    only_in_y: tuple[str, ...]
    not_compared: tuple[str, ...]
    messages: tuple[str, ...]

    @property
    def ok(self) -> bool:
        is_tested = self._is_compared.any() if "y" in self.verdicts else self._is_compared.all()
        return not self._unsound and not self.differing and bool(is_tested)

    def __bool__(self) -> bool:
        return self.ok

    @property
    def _unsound(self) -> list[str]:
        return [name for name, verdict in self.verdicts.items() if not verdict.ok]

    @property
    def _is_compared(self) -> pd.Series:
        return self.table["z"].notna() | self.table["differs"]

    @cached_property
    def worst(self) -> pd.DataFrame:
        """The rows of `table`, with those that differ first, and then by the size of z."""
        table = self.table
        return table.iloc[np.lexsort([-table["z"].abs().fillna(0), ~table["differs"]])]

    @cached_property
    def differing(self) -> tuple[str, ...]:
        return tuple(self.worst.index[self.worst["differs"]].unique("parameter"))

    @property
    def detectable(self) -> float:
        return np.inf if self.not_compared else float(self.table["detectable"].max())

    @property
    def problems(self) -> tuple[Problem, ...]:
        return tuple(
            replace(
                problem,
                message=f"In {name}: {problem.message}",
                advice=problem.advice if problem.blocking else "It is ignored, as asked.",
            )
            for name, verdict in self.verdicts.items()
            for problem in verdict.blocking_or_ignored
        )

    @property
    def headline(self) -> str:
        """The answer in a sentence or two."""
        if unsound := self._unsound:
            which = "Neither run is" if unsound[1:] else f"The run {unsound[0]} is not"
            return f"{which} sound, so there is no error to trust, and no agreement."
        are_runs = "y" in self.verdicts
        if self.differing:
            sides = "The runs differ" if are_runs else "The run differs from the known values"
            return f"{sides} in {printable(listing(self.differing))}."
        if not self._is_compared.any():
            return "Nothing could be compared, so there is no agreement."
        if not self.ok:
            return "Some known values could not be tested, so there is no agreement."
        sides = "The runs agree" if are_runs else "The run agrees with the known values"
        if self.not_compared:
            return f"{sides}, but {printable(listing(self.not_compared))} could not be compared."
        size = f"{self.detectable:.2g} sd"
        if self.detectable > _BLIND:
            return f"No difference shows, but only one of {size} would have. That says little."
        if self.detectable > _COARSE:
            return (
                f"{sides}, but only a difference of {size} would have shown. Run longer for more."
            )
        return f"{sides}. A difference of {size} would have shown."

    @property
    def details(self) -> list[str]:
        """The sentences on what was compared."""
        table, is_compared = self.table, self._is_compared
        parameters = count_of(len(table.index[is_compared].unique("parameter")), "parameter")
        lines = []
        if is_compared.any():
            lines.append(
                f"Compared {count_of(is_compared.sum(), 'estimate')} of {parameters}. The chance "
                f"of a false difference is under {self.alpha:g}."
            )
        if [problem.kind for problem in self.problems].count(divergences.KIND) == 2 and self.ok:
            lines.append(
                "Both runs diverged, so both may have one bias. Compare with a run that did not."
            )
        if not is_compared.all():
            rows = [f"the {name} of {label}" for label, name in table.index[~is_compared]]
            lines.append(f"With no error to go by, these are not compared: {listing(rows, 4)}.")
        for name, labels in (("x", self.only_in_x), ("y", self.only_in_y)):
            if labels:
                lines.append(f"Only in {name}, and so not compared: {listing(labels)}.")
        return list(map(printable, lines))

    def worst_rounded(self) -> pd.DataFrame:
        """The worst few rows as text, with the digits that their errors support."""
        worst = self.worst.head(_ROWS_SHOWN)
        columns = {
            name: list(map(round_to_error, worst[name], worst["error"]))
            for name in ("x", "y", "difference", "error")
        }
        columns["z"] = [f"{z:z.1f}" for z in worst["z"]]
        columns["p_value"] = [f"{p_value:.2g}" for p_value in worst["p_value"]]
        columns["differs"] = ["yes" if differs else "no" for differs in worst["differs"]]
        return pd.DataFrame(
            columns, [printable(f"{name} of {label}") for label, name in worst.index]
        )

    def lines(self) -> list[str]:
        """The headline, each problem with its advice, and the details."""
        return wording.lines(self)

    def shortfall(self, within: float | None) -> str | None:
        """A sentence on why a test should fail although nothing differs; or None.

        Known values may be for parameters that the run lacks, or the runs be too short to show a
        difference of `within` so many sds.
        """
        if self.only_in_y and "y" not in self.verdicts:
            return printable(f"The known values for {listing(self.only_in_y)} are not tested.")
        if within is None or self.detectable <= within:
            return None
        if np.isinf(self.detectable):
            return f"within={within:g} is not met, since some parameter could not be compared."
        label, name = self.table["detectable"].idxmax()
        return printable(
            f"within={within:g} is not met: in the {name} of {label}, only a difference of "
            f"{self.detectable:.2g} sd would have shown. It takes about "
            f"{np.ceil(10 * (self.detectable / within) ** 2) / 10:,.1f} times the draws."
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON can hold it. The rows of `table` are under ``rows``."""
        names = ("ok", "differing", "detectable", "alpha", "only_in_x", "only_in_y")
        whole = {"text": self.headline} | {name: getattr(self, name) for name in names}
        whole |= {"not_compared": self.not_compared, "messages": self.messages}
        whole["problems"] = [problem.to_dict() for problem in self.problems]
        whole["rows"] = self.table.reset_index().to_dict("records")
        plain: dict[str, Any] = plain_json(whole)
        return plain

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.messages]
        return "\n".join([*self.lines(), *notes, self.worst_rounded().to_string()])

    def _repr_html_(self) -> str:
        return f"<div>{wording.as_html(self)}{self.worst_rounded().to_html()}</div>"
