"""How the verdict fares on real models: what it blocks, and whether `precise` is true."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr
from scipy.special import ndtri

import mcmcse_dask as mc
from benchmarks.models.cache import run_of, truth_of
from benchmarks.models.catalogue import Model
from benchmarks.tables import Row, tally
from benchmarks.usual_rule import usual_rule

_GOALS = (0.05, 0.1, 0.2)
_FIRST_SEED = 1000  # The checks were mostly tuned on earlier ones.


@dataclass
class Score:
    """Counts over some runs.

    A run is `good` if it passes the usual rule and is within its errors, and `off` if it is not
    within them. `within_goal` has, for each run and goal at which it is `precise`, whether each
    mean is within the goal's half-width of the truth. `within_claim` is the same for `precision`.
    """

    runs: Counter[str] = field(default_factory=Counter)
    kinds: Counter[str] = field(default_factory=Counter)
    within_goal: list[pd.Series] = field(default_factory=list)
    within_claim: list[pd.Series] = field(default_factory=list)

    def add(self, run: xr.DataTree, truth: pd.DataFrame) -> None:
        verdict = mc.diagnose(run)
        table = verdict.table.reindex(truth.index).dropna()
        misses = (table["mean"] - truth["mean"]).abs().dropna()
        in_sds = misses / truth["sd"][misses.index]
        # With right errors, 1% of runs would have a miss this large among their means.
        off = bool((misses / table["mcse_mean"] > -ndtri(0.005 / len(misses))).any())
        usual = usual_rule(run)
        good, blocked = usual and not off, not verdict.ok
        counts = {"all": 1, "blocked": blocked, "usual": not usual, "good": good, "off": off}
        self.runs.update(
            counts | {"good, blocked": good and blocked, "off, ok": off and not blocked}
        )
        self.kinds.update(verdict.blocking[:1])
        for eps in _GOALS:
            if mc.diagnose(run, eps=eps).precise:
                self.within_goal.append(in_sds < eps / 2)
        if verdict.ok:
            self.within_claim.append(in_sds < verdict.precision / 2)

    def row(self) -> Row:
        runs = self.runs
        return {
            "blocked": f"{runs['blocked']:d}",
            "usual rule": f"{runs['usual']:d}",
            "good, but blocked": f"{runs['good, blocked']:d} of {runs['good']:d}",
            "off, but passed": f"{runs['off, ok']:d} of {runs['off']:d}",
            "within the goal": _share(self.within_goal),
            "within its precision": _share(self.within_claim),
        }

    def merge(self, other: "Score") -> None:
        self.runs += other.runs
        self.within_goal += other.within_goal
        self.within_claim += other.within_claim


def _share(verdicts: list[pd.Series]) -> str:
    """The share of a verdict's means that are within, on average; and the number of verdicts."""
    if not verdicts:
        return ""
    return f"{sum(within.mean() for within in verdicts) / len(verdicts):.3f} ({len(verdicts)})"


def _in_all(scores: list[Score], which: str) -> Row:
    total = Score()
    for score in scores:
        total.merge(score)
    return {
        "model": f"**{total.runs['all']} runs{which}**",
        "sampler": "",
        **total.row(),
        "why": "",
    }


def rows(models: Mapping[str, Model], seeds: int, first: int = _FIRST_SEED) -> Iterator[Row]:
    """A row for each of the `models` over so many `seeds`, and the totals."""
    scores = {name: Score() for name in models}
    for name, model in models.items():
        score, truth = scores[name], truth_of(name, model)
        for seed in range(first, first + seeds):
            score.add(run_of(name, model, seed), truth)
        yield {"model": name, "sampler": model.sampler, **score.row(), "why": tally(score.kinds)}
    yield _in_all(list(scores.values()), "")
    warmed_up = [scores[name] for name, model in models.items() if not model.with_warm_up]
    if len(warmed_up) < len(models):
        yield _in_all(warmed_up, " with no warm-up")
