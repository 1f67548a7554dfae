"""The analyses that commands and job files ask for, run together on one input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from mcmcse_cli import arguments, outputs, page
from mcmcse_cli.app import NOT_PRECISE
from mcmcse_cli.clusters import check, running_on
from mcmcse_cli.options import Cluster, Estimator, Inputs, Precision, Selection, Table
from mcmcse_cli.outputs import Findings
from mcmcse_cli.terminal import tell
from mcmcse_dask import InputError
from mcmcse_dask.analysis import storage
from mcmcse_dask.analysis.job import answer
from mcmcse_dask.analysis.mixing import acceptance, autocorrelations
from mcmcse_dask.analysis.multivariate import joint_errors
from mcmcse_dask.analysis.profiles import profiles
from mcmcse_dask.analysis.recipe import MULTIVARIATE, PER_PARAMETER
from mcmcse_dask.analysis.table import Columns
from mcmcse_dask.analysis.verdict import Goal, assess
from mcmcse_dask.draws.formats import FORMATS
from mcmcse_dask.draws.opening import locate, open_source
from mcmcse_dask.draws.prepare import select
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.errors import Notes, unknown
from mcmcse_dask.files import check_writable, write_text

_LAGS = (1, 5, 10, 50)
_PLOTTED = 4


def _columns(table: Table, strict: bool, notes: Notes) -> Columns:
    names = [
        name
        for name in arguments.items(table.diagnostics)
        if name not in ("acceptance_rate", "autocorr")
    ]
    shares = [arguments.numeric(q) for q in arguments.items(table.quantiles)]
    return Columns.parse(notes, shares, table.rank, names, table.superchains, strict)


def _assessed(
    draws: Draws, estimator: Estimator, table: Table, goal: Goal, notes: Notes
) -> Analysis[Findings]:
    recipe, asked = (
        arguments.recipe(estimator, PER_PARAMETER, notes),
        arguments.items(table.diagnostics),
    )
    found, rates = yield from together(
        assess(draws, recipe, _columns(table, estimator.strict, notes), goal, notes),
        acceptance(draws) if "acceptance_rate" in asked else known(None),
    )
    if "autocorr" in asked:
        rho = yield from autocorrelations(
            found.surveyed, min(max(_LAGS), int(draws.lengths.max()) - 1)
        )
        for lag in (lag for lag in _LAGS if lag < len(rho)):
            found.table[f"autocorr_{lag}"] = rho[lag]
    return Findings(draws, notes, found, rates)


@dataclass(frozen=True)
class Summary:
    output: Path | None = None
    format: str | None = None
    rows: int = 30
    estimator: Estimator = field(default_factory=Estimator)
    table: Table = field(default_factory=Table)
    methods: ClassVar = PER_PARAMETER

    @property
    def _format(self) -> str:
        by_name = (
            "table"
            if self.output is None
            else "json"
            if self.output.suffix.lower() == ".json"
            else "csv"
        )
        if self.format not in (None, "table", "csv", "json"):
            raise unknown("--format", self.format, ("table", "csv", "json"))
        return by_name if self.format in (None, "table") else self.format

    def check(self) -> None:
        _ = self._format, _columns(self.table, self.estimator.strict, Notes())

    def ask(self, draws: Draws, goal: Goal, notes: Notes) -> Analysis[Findings]:
        return _assessed(draws, self.estimator, self.table, goal, notes)

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        if self._format != "table":
            text = (
                outputs.as_csv(found) if self._format == "csv" else outputs.as_json(found, record)
            )
            if self.output is None:
                return outputs.print_data(text, found, record)
            write_text(self.output, text)
        outputs.print_summary(found, record, self.rows)


@dataclass(frozen=True)
class Cov:
    output: Path
    estimator: Estimator = field(default_factory=Estimator)
    methods: ClassVar = MULTIVARIATE

    def check(self) -> None:
        if self.output.suffix.lower() in (".csv", ".json", ".npy", ".npz", ".txt"):
            raise InputError(
                f"{self.output}: the result is netCDF or zarr, so name it .nc or .zarr."
            )

    def ask(self, draws: Draws, goal: Goal, notes: Notes) -> Analysis[Findings]:
        fit = yield from joint_errors(
            draws, arguments.recipe(self.estimator, MULTIVARIATE, notes), notes
        )
        return Findings(draws, notes, fit=fit)

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        assert found.fit is not None
        storage.write(self.output, found.fit._fields() | {"messages": found.notes.messages}, record)
        print(outputs.describe_input(record))
        outputs.print_notes(found.notes)
        print(found.fit._heading())


@dataclass(frozen=True)
class Report:
    output: Path
    estimator: Estimator = field(default_factory=Estimator)
    table: Table = field(default_factory=Table)
    methods: ClassVar = PER_PARAMETER

    def check(self) -> None:
        _columns(self.table, self.estimator.strict, Notes())

    def ask(self, draws: Draws, goal: Goal, notes: Notes) -> Analysis[Findings]:
        found = yield from _assessed(draws, self.estimator, self.table, goal, notes)
        worst = found.assessed.worst_places(_PLOTTED)
        if not page.can_plot():
            notes.add('There are no plots without matplotlib: pip install "mcmcse-dask[plots]".')
        elif worst:
            found.profiles = yield from profiles(draws.take(worst))
        return found

    def deliver(self, found: Findings, record: dict[str, Any]) -> None:
        write_text(self.output, page.render(found, record))
        print(outputs.describe_input(record))
        outputs.print_notes(found.notes)
        print(found.assessed.verdict.headline)


Wanted = Summary | Cov | Report


def check_arguments(
    inputs: Inputs, selection: Selection, precision: Precision, analyses: Sequence[Wanted]
) -> None:
    """Refuse whatever can be seen to be wrong without the draws."""
    arguments.options(inputs, selection)
    arguments.goal(precision)
    if inputs.input_format not in (None, *FORMATS):
        raise unknown("input format", inputs.input_format, FORMATS)
    for wanted in analyses:
        arguments.recipe(wanted.estimator, wanted.methods, Notes())
        wanted.check()


def check_outputs(paths: Sequence[Path], inputs: Inputs) -> None:
    """Refuse, before any work, what cannot be written or would destroy something."""
    targets = [check_writable(path).resolve() for path in paths]
    if len(set(targets)) < len(targets):
        raise InputError("Two analyses have the same output.")
    for location in locate(inputs.paths, arguments.storage_options(inputs))[0]:
        source = Path(location.identity)
        for target in targets:
            if source.is_relative_to(target) or target.is_relative_to(source):
                raise InputError(f"Cannot write {target}: it would overwrite the input {location}.")


def execute(
    inputs: Inputs,
    selection: Selection,
    precision: Precision,
    cluster: Cluster,
    analyses: Sequence[Wanted],
    require: bool = False,
    queue: Callable[[], Any] | None = None,
    manifest: Path | None = None,
) -> int:
    options, goal = arguments.options(inputs, selection), arguments.goal(precision)
    check_arguments(inputs, selection, precision, analyses)
    check(cluster)
    targets = [wanted.output for wanted in analyses if wanted.output]
    check_outputs([*targets, manifest] if manifest else targets, inputs)
    opened = open_source(
        inputs.paths,
        selection.group,
        inputs.input_format,
        options["dims"],
        arguments.storage_options(inputs),
    )
    source, shared, options["progress"] = select(opened, options), Notes(), cluster.progress

    def question(draws: Draws) -> Analysis[list[Findings]]:
        return together(
            *(wanted.ask(draws, goal, Notes(list(shared.entries))) for wanted in analyses)
        )

    with running_on(cluster, queue):
        findings = answer(source, options, shared, question)
    records = []
    for wanted, found in zip(analyses, findings, strict=True):
        records.append(outputs.record(source, found.draws, inputs, selection, precision, wanted))
        wanted.deliver(found, records[-1])
        if wanted.output:
            tell(f"Wrote {wanted.output}")
    if manifest:
        write_text(
            manifest,
            outputs.to_json(
                {"format": "mcmcse-dask job record", "format_version": 1, "analyses": records}
            ),
        )
    short = any(found.assessment and not found.assessment.verdict.reached for found in findings)
    return NOT_PRECISE if require and short else 0
