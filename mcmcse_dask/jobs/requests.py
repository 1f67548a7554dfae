"""Several analyses of one input, which share their reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.assessment import assess
from mcmcse_dask.api.multivariate import joint_errors
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.stopping import rhat_target
from mcmcse_dask.api.tabulating import Columns
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputWarning, listing
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.diagnostics.mixing import acceptance
from mcmcse_dask.diagnostics.rhat import stable_rhat
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.table import MULTIVARIATE, PER_PARAMETER
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.reporting.contents import Contents, read_contents, shares_to_sort, wants_ranks
from mcmcse_dask.reporting.page import name_of_run, write_report
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.stamps import Stamps

# Diagnostics that are by chain or by lag, so that `summary` has no one column for them.
_ACCEPTANCE, _AUTOCORR = "acceptance_rate", "autocorr"


def shape_of(draws: Draws) -> dict[str, int]:
    """The size of some `draws`, as a record has it."""
    return {
        "chains": draws.chains,
        "draws": draws.total,
        "parameters": draws.width,
        "shortest_chain": int(draws.lengths.min()),
        "longest_chain": int(draws.lengths.max()),
    }


@dataclass
class Findings:
    """The answer to one request: a `fit`, or a `diagnosis` with its `table`."""

    draws: Draws
    messages: Messages
    assessment: Diagnosis | None = None
    acceptance: Floats | None = None
    fit: MCSEResult | None = None
    contents: Contents | None = None

    @property
    def diagnosis(self) -> Diagnosis:
        """The verdict, with all the messages so far."""
        assert self.assessment is not None, "a CovarianceRequest gives no verdict"
        return self.assessment.with_messages(self.messages)

    verdict = diagnosis

    @property
    def table(self) -> pd.DataFrame:
        """What `summary` returns."""
        return self.diagnosis.table

    def write_report(self, path: PathLike, paths: Sequence[str], record: Mapping[str, Any]) -> None:
        """Write the page that a `ReportRequest` asked for. The run is named after its `paths`."""
        assert self.contents is not None, "only a ReportRequest gives a report"
        write_report(path, self.contents, name_of_run(paths), self.messages, record, self.details)

    @property
    def shape(self) -> dict[str, int]:
        """The size of what was analysed."""
        return shape_of(self.draws)

    @property
    def details(self) -> list[str]:
        """Sentences with the figures that are neither by parameter nor in the verdict."""
        verdict, draws, lines = self.diagnosis, self.draws, []
        if "rhat_stable" in self.table and verdict.ess > 0:
            rhat = stable_rhat(draws.total / draws.chains, draws.total / verdict.ess)
            target = rhat_target(verdict.p, draws.chains, verdict.goal.alpha, verdict.goal.eps)
            lines.append(f"The overall stable R-hat is {rhat:.5f}, and its target {target:.5f}.")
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
        """The analysis that estimates Σ of `draws`. It has no use for a goal or a sampler."""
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
    # Whether to work out a multivariate ESS that the goal does not need only where that is cheap.
    frugal: bool = False

    def __post_init__(self) -> None:
        self._parsed(Messages())

    @property
    def brief(self) -> bool:
        """Whether this request takes little more than the first pass."""
        spec, _ = self._parsed(Messages())
        return spec.estimator.multiscale

    def _parsed(self, messages: Messages) -> tuple[EstimatorSpec, Columns]:
        """The estimator and the columns that this request asks for. Bad ones are an error."""
        spec = choose_estimator(messages, PER_PARAMETER, **self.estimator)
        columns = Columns.parse(
            messages,
            self.quantiles,
            self.rank,
            [name for name in self.diagnostics if name not in (_ACCEPTANCE, _AUTOCORR)],
            self.superchains,
            self.estimator.get("strict", True),
            self.mcse_sd,
            self.hdi,
        )
        return spec, replace(columns, autocorr=_AUTOCORR in self.diagnostics)

    def ask(
        self, draws: Draws, goal: Goal, sampler: SamplerSummary, messages: Messages
    ) -> Analysis[Findings]:
        """The analysis that reads the verdict and the table of `draws`."""
        diagnosis, rates = yield from together(
            self.assess(draws, goal, sampler, messages), self.acceptance(draws)
        )
        return Findings(draws, messages, diagnosis, rates)

    def assess(
        self,
        draws: Draws,
        goal: Goal,
        sampler: SamplerSummary,
        messages: Messages,
        sorted_at: tuple[float, ...] = (),
    ) -> Analysis[Diagnosis]:
        """The analysis that gives the verdict on `draws` by this `goal`, with the table in it."""
        spec, columns = self._parsed(messages)
        return assess(
            draws, spec, replace(columns, sorted_at=sorted_at), goal, sampler, messages, self.frugal
        )

    def acceptance(self, draws: Draws) -> Analysis[Floats | None]:
        """Each chain's acceptance rate, if it was asked for."""
        return acceptance(draws) if _ACCEPTANCE in self.diagnostics else known(None)


@dataclass(frozen=True)
class ReportRequest:
    """`report`: a `table`, with plots of the worst parameters and of those to `plot`."""

    table: TableRequest = field(default_factory=TableRequest)
    plot: Sequence[str] = ()
    brief = False

    def ask(
        self, draws: Draws, goal: Goal, sampler: SamplerSummary, messages: Messages
    ) -> Analysis[Findings]:
        """The analysis that reads the verdict, the table and the plots for a report of `draws`."""
        table = replace(self.table, rank=self.table.rank or wants_ranks(draws))
        assessing = table.assess(draws, goal, sampler, messages, shares_to_sort(draws))
        page, rates = yield from together(
            read_contents(draws, assessing, self.plot, messages), table.acceptance(draws)
        )
        return Findings(draws, messages, page.verdict, rates, contents=page)


Request = TableRequest | ReportRequest | CovarianceRequest


def run_together(
    source: Run,
    options: Options,
    goal: Goal,
    requests: Sequence[Request],
    checkpoint: Checkpoint | None = None,
) -> list[Findings]:
    """Answer each request about the `source` that `Files.open` gave.

    Warnings stay in the `messages` of each answer. A store that changes meanwhile is an error with
    a `checkpoint`, and otherwise a warning.
    """
    shared, stamps = Messages(), Stamps()
    if not checkpoint:
        for stored in {variable.stored for variable in source.variables}:
            if not stored.remote:
                stamps.note(stored)

    def question(draws: Draws) -> Analysis[list[Findings]]:
        judges = not all(isinstance(request, CovarianceRequest) for request in requests)
        sampler = read_sampler(draws, options.get("progress")) if judges else SamplerSummary()
        return together(*(request.ask(draws, goal, sampler, shared.copy()) for request in requests))

    findings = answer(source, options, shared, question, checkpoint)
    if message := stamps.change_message():
        for each in findings:
            each.messages.add(message, InputWarning)
    return findings
