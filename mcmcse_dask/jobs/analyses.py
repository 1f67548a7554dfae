"""The kinds of analysis that a job can hold.

Each gives its `request` before the draws are read. Afterwards it turns the findings into its
result, and writes its `output` if it has one.
"""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from mcmcse_dask.base.errors import InputError, MCSEWarning
from mcmcse_dask.jobs import arguments, formulas, outputs
from mcmcse_dask.jobs.agree import Agree
from mcmcse_dask.jobs.loo import Loo
from mcmcse_dask.jobs.requests import CovarianceRequest, Findings, ReportRequest, TableRequest
from mcmcse_dask.jobs.sections import Estimator, Table
from mcmcse_dask.reporting.page import REPORT
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.results.storage import RESULT


@dataclass(frozen=True)
class Summary:
    """`summary`. The command prints at most `rows` of it."""

    output: Path | None = None
    format: str | None = None
    rows: int = 30
    estimator: Estimator = field(default_factory=Estimator)
    table: Table = field(default_factory=Table)
    writes: ClassVar = outputs.SUMMARY

    def request(self) -> TableRequest:
        """What to work out. Bad options are refused now, before any read."""
        outputs.check_format(self.format, ("table", "csv", "json"))
        if self.rows < 1:
            raise InputError(f"rows must be at least 1, not {self.rows}.")
        table = arguments.table_request(self.estimator, self.table)
        # Only the JSON has a place for the multivariate ESS.
        return replace(table, frugal=not outputs.wants_json(self.output, self.format))

    def text(self, findings: Findings, record: dict[str, Any]) -> str:
        """The whole summary, as JSON or as CSV."""
        if outputs.wants_json(self.output, self.format):
            return outputs.as_json(findings, record)
        return outputs.as_csv(findings)

    def deliver(self, findings: Findings, record: dict[str, Any]) -> pd.DataFrame:
        """The table, which is also written to the `output` if there is one."""
        if self.output is not None:
            self.writes.write_text(self.output, self.text(findings, record))
        return findings.table


@dataclass(frozen=True)
class Cov:
    """`mcse_multi`, of the means or of the formulas in `transform`."""

    output: Path | None = None
    estimator: Estimator = field(default_factory=Estimator)
    transform: list[str] | None = None
    writes: ClassVar = RESULT

    def request(self) -> CovarianceRequest:
        """What to work out. A bad output name or formula is refused now, before any read."""
        if self.output and self.output.suffix.lower() in (".csv", ".json", ".npy", ".npz", ".txt"):
            raise InputError(
                f"{self.output}: the result is netCDF or zarr, so name it .nc or .zarr."
            )
        for text in self.transform or ():
            formulas.parse(text)
        return CovarianceRequest(arguments.estimator(self.estimator))

    def deliver(self, findings: Findings, record: dict[str, Any]) -> MCSEResult:
        """The result, transformed if there are formulas, and saved with its `record` if asked."""
        fit = findings.fit
        assert fit is not None
        if self.transform:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", MCSEWarning)
                fit = formulas.applied(fit, self.transform)
            for warning in caught:
                findings.messages.add(str(warning.message), MCSEWarning)
        if self.output is not None:
            fit.save(self.output, record=record)
        return fit


@dataclass(frozen=True)
class Report:
    """`report`."""

    output: Path
    estimator: Estimator = field(default_factory=Estimator)
    table: Table = field(default_factory=Table)
    plot: list[str] | None = None
    writes: ClassVar = REPORT

    def request(self) -> ReportRequest:
        """What to work out. Bad options are refused now, before any read."""
        table = arguments.table_request(self.estimator, self.table)
        return ReportRequest(replace(table, frugal=True), arguments.items(self.plot))

    def deliver(self, findings: Findings, record: dict[str, Any]) -> Path:
        findings.write_report(self.output, record["input"]["paths"], record)
        return self.output


@dataclass(frozen=True)
class Diagnose:
    """`diagnose`."""

    output: Path | None = None
    format: str | None = None
    writes: ClassVar = outputs.DIAGNOSIS

    def request(self) -> TableRequest:
        outputs.check_format(self.format, ("text", "json"))
        return TableRequest(frugal=True)

    def text(self, findings: Findings, record: dict[str, Any]) -> str:
        """The whole diagnosis, as JSON or in words."""
        if outputs.wants_json(self.output, self.format):
            return outputs.to_json(self.writes.marks | findings.diagnosis.to_dict() | record)
        lines = [outputs.DIAGNOSIS_TITLE, outputs.describe_input(record), str(findings.diagnosis)]
        return "\n".join(lines) + "\n"

    def deliver(self, findings: Findings, record: dict[str, Any]) -> Diagnosis:
        """The verdict, which is also written to the `output` if there is one."""
        if self.output is not None:
            self.writes.write_text(self.output, self.text(findings, record))
        return findings.diagnosis


# The first share their reads of the parameters. The others read on their own.
Sharing = Summary | Cov | Report | Diagnose
JobAnalysis = Sharing | Loo | Agree
KINDS: dict[str, type[JobAnalysis]] = {
    "summary": Summary,
    "cov": Cov,
    "report": Report,
    "diagnose": Diagnose,
    "loo": Loo,
    "agree": Agree,
}
