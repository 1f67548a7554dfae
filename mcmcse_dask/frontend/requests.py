"""Several analyses of one input, which share their reads."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.assessment import Assessment, assess
from mcmcse_dask.api.multivariate import joint_errors
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.stopping import rhat_target
from mcmcse_dask.api.summary import Columns
from mcmcse_dask.base.errors import InputError, InputWarning, listing
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.mixing import acceptance, autocorrelations
from mcmcse_dask.diagnostics.rhat import stable_rhat
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.draws.model.source import Source
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.stamps import Stamps
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.table import MULTIVARIATE, PER_PARAMETER
from mcmcse_dask.kernels.compiled import Floats, interpreted
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.reporting.contents import Contents, asked_for, bounds, contents, wants_ranks
from mcmcse_dask.reporting.page import name_of_run, write_report
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.result import MCSEResult

# Up to this many values, plain Python is through the default analysis before Numba has loaded.
_INTERPRETED = 50_000
_LAGS = (1, 5, 10, 50)
# Diagnostics that are by chain or by lag, so that `summary` has no one column for them.
_ACCEPTANCE, _AUTOCORR = "acceptance_rate", "autocorr"


@dataclass
class Findings:
    """What a request found: a `fit`, or an assessment with its `table` and `verdict`."""

    draws: Draws
    messages: Messages
    assessment: Assessment | None = None
    acceptance: Floats | None = None
    fit: MCSEResult | None = None
    contents: Contents | None = None

    @property
    def table(self) -> pd.DataFrame:
        assert self.assessment is not None, "only a TableRequest finds a table"
        return self.assessment.run.table

    @property
    def verdict(self) -> Verdict:
        assert self.assessment is not None, "only a TableRequest finds a verdict"
        return self.assessment.run.verdict

    @property
    def diagnosis(self) -> Diagnosis:
        assert self.assessment is not None, "only a TableRequest finds a verdict"
        return Diagnosis.of(self.assessment.run, self.messages)

    def write_report(self, path: PathLike, paths: Sequence[str], record: Mapping[str, Any]) -> None:
        """What a `ReportRequest` found. The run is named after its `paths`."""
        assert self.contents is not None, "only a ReportRequest finds a report"
        write_report(path, self.contents, name_of_run(paths), self.messages, record, self.details)

    @property
    def shape(self) -> dict[str, int]:
        """The size of what was analysed."""
        draws = self.draws
        counts = {"chains": draws.chains, "draws": draws.total, "parameters": draws.width}
        return counts | {
            "shortest_chain": int(draws.lengths.min()),
            "longest_chain": int(draws.lengths.max()),
        }

    @property
    def details(self) -> list[str]:
        """The figures that are not by parameter, beyond those of the verdict."""
        verdict, draws, lines = self.verdict, self.draws, []
        if "rhat_stable" in self.table and verdict.ess > 0:
            found = stable_rhat(draws.total / draws.chains, draws.total / verdict.ess)
            target = rhat_target(verdict.p, draws.chains, verdict.goal.alpha, verdict.goal.eps)
            lines.append(f"The overall stable R-hat is {found:.5f}, and its target {target:.5f}.")
        if self.acceptance is not None:
            rates = listing([f"{rate:.3f}" for rate in self.acceptance], 16)
            lines.append(f"Share of steps that moved, by chain: {rates}.")
        return lines


@dataclass(frozen=True)
class CovarianceRequest:
    """`mcse_multi`. `estimator` holds its method, size, lugsail, repair and strict."""

    estimator: Mapping[str, Any] = field(default_factory=dict)
    brief = False

    def __post_init__(self) -> None:
        choose_estimator(Messages(), MULTIVARIATE, **self.estimator)

    def ask(
        self, draws: Draws, goal: Goal, sampler: SamplerSummary, messages: Messages
    ) -> Analysis[Findings]:
        spec = choose_estimator(messages, MULTIVARIATE, **self.estimator)
        return Findings(draws, messages, fit=(yield from joint_errors(draws, spec, messages)))


@dataclass(frozen=True)
class TableRequest:
    """`summary` with a verdict.

    `diagnostics` may also name ``acceptance_rate`` and ``autocorr``.
    """

    estimator: Mapping[str, Any] = field(default_factory=dict)
    quantiles: Sequence[Any] = ()
    rank: bool = False
    diagnostics: Sequence[str] = ()
    superchains: Any = None
    mcse_sd: bool = False
    hdi: float | None = None
    # Leave it to the number of parameters whether a multivariate goal is, as `diagnose` does.
    frugal: bool = False

    def __post_init__(self) -> None:
        self._parsed(Messages())

    @property
    def brief(self) -> bool:
        """Whether it takes little more than the first pass."""
        return self._parsed(Messages())[0].estimator.multiscale

    def _parsed(self, messages: Messages) -> tuple[EstimatorSpec, Columns]:
        spec = choose_estimator(messages, PER_PARAMETER, **self.estimator)
        names = [name for name in self.diagnostics if name not in (_ACCEPTANCE, _AUTOCORR)]
        strict = self.estimator.get("strict", True)
        return spec, Columns.parse(
            messages,
            self.quantiles,
            self.rank,
            names,
            self.superchains,
            strict,
            self.mcse_sd,
            self.hdi,
        )

    def ask(
        self, draws: Draws, goal: Goal, sampler: SamplerSummary, messages: Messages
    ) -> Analysis[Findings]:
        goal = replace(goal, multivariate=None) if self.frugal and goal.multivariate else goal
        assessment, rates = yield from together(
            assess(draws, *self._parsed(messages), goal, sampler, messages),
            acceptance(draws) if _ACCEPTANCE in self.diagnostics else known(None),
        )
        found = Findings(draws, messages, assessment, rates)
        if _AUTOCORR in self.diagnostics and draws.weights is not None:
            raise InputError("autocorr cannot take importance weights.")
        if _AUTOCORR in self.diagnostics:
            longest = min(max(_LAGS), int(draws.lengths.max()) - 1)
            rho = yield from autocorrelations(assessment.first_pass, longest)
            for lag in (lag for lag in _LAGS if lag <= longest):
                found.table[f"autocorr_{lag}"] = rho[lag]
        return found


@dataclass(frozen=True)
class ReportRequest:
    """`report`: a `table`, with plots of the worst parameters and of those to `plot`."""

    table: TableRequest = field(default_factory=TableRequest)
    plot: Sequence[str] = ()
    brief = False

    def ask(
        self, draws: Draws, goal: Goal, sampler: SamplerSummary, messages: Messages
    ) -> Analysis[Findings]:
        asked = asked_for(draws, self.plot, messages)
        table = replace(self.table, rank=self.table.rank or wants_ranks(draws))
        found, interval = yield from together(
            table.ask(draws, goal, sampler, messages), bounds(draws)
        )
        found.contents = yield from contents(found.assessment.run, interval, asked, messages)
        return found


def run_together(
    source: Source,
    options: Options,
    goal: Goal,
    requests: Sequence[TableRequest | ReportRequest | CovarianceRequest],
    checkpoint: Checkpoint | None = None,
) -> list[Findings]:
    """Answer each request about what `Files.open` gave. Warnings stay in each one's `messages`.

    A store that changes meanwhile is an error with a `checkpoint`, and otherwise a warning.
    """
    shared, stamps = Messages(), checkpoint.stamps if checkpoint else Stamps()
    for stored in {variable.stored for variable in source.variables}:
        if checkpoint or not stored.remote:
            stamps.note(stored)

    def question(draws: Draws) -> Analysis[list[Findings]]:
        judges = not all(isinstance(request, CovarianceRequest) for request in requests)
        sampler = read_sampler(draws, options.get("progress")) if judges else SamplerSummary()
        return together(*(request.ask(draws, goal, sampler, shared.copy()) for request in requests))

    with checkpoint.in_use() if checkpoint else nullcontext():
        values = int(source.room.sum()) * sum(v.shape.width for v in source.variables)
        brief = values <= _INTERPRETED and not checkpoint and "numba" not in sys.modules
        with (
            interpreted() if brief and all(request.brief for request in requests) else nullcontext()
        ):
            findings = answer(source, options, shared, question)
    if chunk := stamps.changed():
        message = f"{chunk} changed while it was being read, so old and new draws may be mixed."
        if checkpoint:
            raise InputError(f"{message} Run the job again, or use watch.")
        for found in findings:
            found.messages.add(message, InputWarning)
    return findings
