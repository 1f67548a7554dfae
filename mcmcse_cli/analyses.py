"""The analyses that commands and job files ask for, run together on one input."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from mcmcse_cli import arguments, formulas, outputs
from mcmcse_cli.clusters import check, running_on
from mcmcse_cli.codes import NOT_PRECISE
from mcmcse_cli.options import Cluster, Estimator, Inputs, Precision, Required, Selection, Table
from mcmcse_cli.queues import Queue
from mcmcse_cli.terminal import grid, show, tell
from mcmcse_dask import InputError, MCSEWarning
from mcmcse_dask.frontend import (
    CHECKPOINT,
    REPORT,
    RESULT,
    Checkpoint,
    CovarianceRequest,
    FileFormat,
    Findings,
    ReportRequest,
    TableRequest,
    digest,
    rounded,
    run_together,
    unknown,
)

_STYLES = ("table", "csv", "json")


@dataclass(frozen=True)
class Summary:
    output: Path | None = None
    format: str | None = None
    rows: int = 30
    estimator: Estimator = field(default_factory=Estimator)
    table: Table = field(default_factory=Table)
    writes: ClassVar = outputs.SUMMARY

    def request(self) -> TableRequest:
        if self.format not in (None, *_STYLES):
            raise unknown("--format", self.format, _STYLES)
        return arguments.table_request(self.estimator, self.table)

    def _data(self, found: Findings, record: dict[str, Any]) -> str:
        as_json = _wants_json(self.output, self.format)
        return outputs.as_json(found, record) if as_json else outputs.as_csv(found)

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        if self.output is not None:
            self.writes.write_text(self.output, self._data(found, record))
        elif self.format not in (None, "table"):
            return outputs.print_data(self._data(found, record), found, record)
        outputs.print_summary(found, record, self.rows)


@dataclass(frozen=True)
class Cov:
    output: Path
    estimator: Estimator = field(default_factory=Estimator)
    transform: Sequence[str] = ()
    writes: ClassVar = RESULT

    def request(self) -> CovarianceRequest:
        if self.output.suffix.lower() in (".csv", ".json", ".npy", ".npz", ".txt"):
            raise InputError(
                f"{self.output}: the result is netCDF or zarr, so name it .nc or .zarr."
            )
        for text in self.transform:
            formulas.parse(text)
        return CovarianceRequest(arguments.estimator(self.estimator))

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        assert found.fit is not None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MCSEWarning)
            fit = formulas.applied(found.fit, self.transform) if self.transform else found.fit
        for warning in caught:
            found.messages.add(str(warning.message), MCSEWarning)
        fit.save(self.output, record=record)
        print(outputs.describe_input(record))
        outputs.print_messages(found.messages)
        print(fit.heading)
        if self.transform:
            show(grid(rounded(fit.table)))


@dataclass(frozen=True)
class Report:
    output: Path
    estimator: Estimator = field(default_factory=Estimator)
    table: Table = field(default_factory=Table)
    plot: Sequence[str] = ()
    writes: ClassVar = REPORT

    def request(self, frugal: bool = False) -> ReportRequest:
        table = replace(arguments.table_request(self.estimator, self.table), frugal=frugal)
        return ReportRequest(table, arguments.items(list(self.plot)))

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        found.write_report(self.output, record["input"]["paths"], record)
        print(outputs.describe_input(record))
        outputs.print_verdict(found.verdict, found.messages)


@dataclass(frozen=True)
class Diagnose:
    output: Path | None = None
    format: str | None = None
    writes: ClassVar = outputs.DIAGNOSIS

    def request(self) -> TableRequest:
        if self.format not in (None, "text", "json"):
            raise unknown("--format", self.format, ("text", "json"))
        return TableRequest(frugal=True)

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        as_json = _wants_json(self.output, self.format)
        if as_json:
            text = outputs.to_json(self.writes.marks | found.diagnosis.to_dict() | record)
        else:
            text = (
                f"{outputs.DIAGNOSIS_TITLE}\n{outputs.describe_input(record)}\n{found.diagnosis}\n"
            )
        if self.output is not None:
            self.writes.write_text(self.output, text)
        elif as_json:
            return outputs.print_data(text, found, record)
        print(outputs.describe_input(record))
        outputs.print_verdict(found.verdict, found.messages)


def _wants_json(output: Path | None, format: str | None) -> bool:
    by_name = output is not None and output.suffix.lower() == ".json"
    return format == "json" or (by_name and format in (None, "table"))


Wanted = Summary | Cov | Report | Diagnose
_NOTHING = Required()


def check_arguments(
    inputs: Inputs, selection: Selection, precision: Precision, analyses: Sequence[Wanted]
) -> None:
    """Refuse whatever can be seen to be wrong without the draws."""
    arguments.options(inputs, selection)
    arguments.goal(precision)
    arguments.files(inputs)
    for wanted in analyses:
        wanted.request()


def check_outputs(targets: Sequence[tuple[Path, FileFormat]], inputs: Inputs) -> None:
    """Refuse, before any work, what cannot be written or would destroy something."""
    if len({path.resolve() for path, _ in targets}) < len(targets):
        raise InputError("Two analyses have the same output.")
    arguments.files(inputs).check_apart([path for path, _ in targets])
    for path, kind in targets:
        kind.check_target(path)


def _report_reuse(saved: Checkpoint, changed: list[str]) -> None:
    if changed:
        raise InputError(f"{changed[0]} changed while it was being read. Run the job again.")
    if saved.reused:
        share = saved.reused / (saved.reused + saved.read)
        tell(f"Resumed from {saved.folder}, which spared {share:.1%} of the reading.")
    if saved.discarded:
        which = "Some" if saved.reused else "All"
        tell(f"{which} of the checkpoint was out of date: the draws or the options have changed.")


def execute(
    inputs: Inputs,
    selection: Selection,
    precision: Precision,
    cluster: Cluster,
    analyses: Sequence[Wanted],
    required: Required = _NOTHING,
    queue: Queue | None = None,
    manifest: Path | None = None,
    checkpoint: Path | None = None,
) -> int:
    options, goal = arguments.options(inputs, selection), arguments.goal(precision)
    options["progress"], frugal = cluster.progress, not required.require_precision
    requests = [w.request(frugal) if isinstance(w, Report) else w.request() for w in analyses]
    check(cluster)
    targets = [(wanted.output, wanted.writes) for wanted in analyses if wanted.output]
    own = [(manifest, outputs.JOB_RECORD), (checkpoint, CHECKPOINT)]
    check_outputs(targets := [*targets, *((path, kind) for path, kind in own if path)], inputs)
    for path, kind in targets if manifest else ():
        kind.remove_drafts(path)
    files = arguments.files(inputs)
    stamps = files.stamps() if checkpoint else {}
    source = files.open(options)
    chosen = replace(inputs, paths=[], storage_options=None), selection
    job = digest(chosen, {path: stamp for path, stamp in stamps.items() if stamp})
    saved = Checkpoint(checkpoint, job) if checkpoint else None
    with running_on(cluster, queue):
        findings = run_together(source, options, goal, requests, saved)
    if saved:
        _report_reuse(
            saved, [path for path, now in files.stamps().items() if now != stamps.get(path, now)]
        )
    records = []
    for wanted, found in zip(analyses, findings, strict=True):
        records.append(outputs.record(source.format, found, inputs, selection, precision, wanted))
        wanted.deliver(found, records[-1])
        if wanted.output:
            tell(f"Wrote {wanted.output}")
    if manifest:
        text = outputs.to_json(outputs.JOB_RECORD.marks | {"analyses": records})
        outputs.JOB_RECORD.write_text(manifest, text)
    verdicts = [found.verdict for found in findings if found.assessment]
    unmet = any(
        (required.require_precision and not v.precise) or (required.require_sound and not v.ok)
        for v in verdicts
    )
    return NOT_PRECISE if unmet else 0
