"""`run_job`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.files import FileFormat, PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.warnings import without
from mcmcse_dask.engine.checkpoint import FORMAT as CHECKPOINT
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.jobs import arguments, outputs
from mcmcse_dask.jobs.analyses import Diagnose, JobAnalysis, Report, Sharing
from mcmcse_dask.jobs.clusters import running_on
from mcmcse_dask.jobs.comparisons import Answer, Setting
from mcmcse_dask.jobs.files import Files
from mcmcse_dask.jobs.job import Job, load_job
from mcmcse_dask.jobs.loo import Loo
from mcmcse_dask.jobs.requests import Findings, run_together
from mcmcse_dask.jobs.sections import Required
from mcmcse_dask.readers.log_likelihood import reading_for_loo
from mcmcse_dask.readers.selected import selected_from
from mcmcse_dask.run.options import Options, ReadOptions
from mcmcse_dask.run.selection import reading_for
from mcmcse_dask.run.stamps import digest


@dataclass(frozen=True)
class Outcome:
    """One `analysis` of a job: its `result`, all its `findings`, and how to repeat it."""

    analysis: JobAnalysis
    result: Any
    findings: Any  # `Findings`; or for `loo` and `agree`, an `Answer`
    record: dict[str, Any]


class JobResults(list[Any]):
    """The results of a job's analyses, in order.

    Attributes
    ----------
    requirements_met : bool
        False if the job has `require_precision` or `require_sound`, and a verdict falls short;
        or if the runs of an ``agree`` do not.
    """

    def __init__(self, results: list[Any], requirements_met: bool) -> None:
        super().__init__(results)
        self.requirements_met = requirements_met


def run_job(
    job: PathLike | Mapping[str, Any] | Job,
    *,
    notify: Callable[[str], None] | None = None,
    present: Callable[[Outcome], None] | None = None,
) -> JobResults:
    """Run several analyses of one input, which share their reads.

    Parameters
    ----------
    job : path or mapping
        A job file, or the same keys and values. An analysis writes a file if it has an `output`.
        None leaves a key unset, so to have no lugsail, say ``"none"`` as on the command line.
        A mapping needs no `format_version`, and has a record or a checkpoint only if it names one.
    notify : callable, optional
        It is given a sentence when the job waits for workers, or resumes from a checkpoint.
    present : callable, optional
        For a front end. It is given each analysis's `Outcome` as soon as its output is written, and
        shows its messages in place of the warnings that are otherwise issued.

    Returns
    -------
    list
        For each analysis: a `Diagnosis` for ``diagnose``, a DataFrame for ``summary``, an
        `MCSEResult` for ``cov``, the page's path for ``report``, an `Agreement` for ``agree``, and
        for ``loo`` a `LOOResult`, or with `against` the table of `loo_compare`. The list's
        `requirements_met` is False where the command would exit with 3.

    Examples
    --------
    >>> store = draws.to_zarr("draws.zarr", consolidated=False)
    >>> analyses = [{"kind": "diagnose"}, {"kind": "summary", "quantiles": [0.5]}]
    >>> verdict, table = mc.run_job({"inputs": {"paths": "draws.zarr"}, "analyses": analyses})
    >>> verdict.ok, "q50" in table
    (True, True)
    """
    if not isinstance(job, Job):
        job = load_job(job)
    files = arguments.files(job.inputs)
    _prepare_outputs(job, files)
    found = _analyse(job, files, notify or (lambda sentence: None))
    outcomes = []
    for analysis, (findings, reads) in zip(job.analyses, found, strict=True):
        record = outputs.record(reads, job.inputs, job.selection, job.precision, analysis)
        outcomes.append(Outcome(analysis, analysis.deliver(findings, record), findings, record))
        if present:
            present(outcomes[-1])
    if job.record:
        whole = outputs.JOB_RECORD.marks | {"analyses": [each.record for each in outcomes]}
        outputs.JOB_RECORD.write_text(job.record, outputs.to_json(whole))
    if not present:
        _warn(outcomes)
    results = [outcome.result for outcome in outcomes]
    return JobResults(results, _requirements_met(job.required, outcomes))


def _warn(outcomes: list[Outcome]) -> None:
    """Issue each warning once. As in `diagnose` and `report`, a verdict's problems are none."""
    messages = Messages()
    for outcome in outcomes:
        findings = outcome.findings
        if isinstance(outcome.analysis, Diagnose | Report):
            messages.extend(without(findings.diagnosis.problems, findings.messages))
        else:
            messages.extend(findings.messages)
    messages.emit()


def check_outputs(targets: Sequence[tuple[Path, FileFormat]], files: Files) -> None:
    """Refuse, before any work, targets that cannot be written or would destroy something."""
    if len({path.resolve() for path, _ in targets}) < len(targets):
        raise InputError("Two analyses have the same output.")
    files.check_apart([path for path, _ in targets])
    for path, kind in targets:
        kind.check_target(path)


def _prepare_outputs(job: Job, files: Files) -> None:
    """Check all that the job will write, and remove the drafts that a killed run of it left."""
    targets = [(analysis.output, analysis.writes) for analysis in job.analyses if analysis.output]
    if job.record:
        targets.append((job.record, outputs.JOB_RECORD))
    if job.checkpoint:
        targets.append((job.checkpoint, CHECKPOINT))
    check_outputs(targets, files)
    for analysis in job.analyses:
        for paths in [] if isinstance(analysis, Sharing) else analysis.other_inputs:
            others = arguments.files(replace(job.inputs, paths=paths))
            others.check_apart([path for path, _ in targets])
    if job.record:
        for path, kind in targets:
            kind.remove_drafts(path)


def _analyse(
    job: Job, files: Files, notify: Callable[[str], None]
) -> list[tuple[Any, list[dict[str, Any]]]]:
    """Read the draws. Returns each analysis's findings, with the records of what it read."""
    options = arguments.options(job.inputs, job.selection)
    options["progress"] = job.cluster.progress
    goal = arguments.goal(job.precision)
    if job.required.require_precision:
        goal = goal.as_named()
    open_group = files.opener(_reading(job, options))
    requests, apart = {}, {}
    for place, analysis in enumerate(job.analyses):
        if isinstance(analysis, Sharing):
            requests[place] = analysis.request()
        else:
            checkpoint = partial(_checkpoint_of, job, notify, type(analysis).__name__, place)
            apart[place] = analysis.opened(
                Setting(files, open_group, options, goal.ignore, checkpoint)
            )
    run = selected_from(open_group, options) if requests else None
    found: dict[int, tuple[Findings | Answer, list[dict[str, Any]]]] = {}
    with running_on(job.cluster, job.queue, notify):
        if run:
            shared = run_together(
                run, options, goal, list(requests.values()), _checkpoint_of(job, notify)
            )
            for place, findings in zip(requests, shared, strict=True):
                read = outputs.input_record(
                    files.paths, run.format, findings.draws, findings.messages
                )
                found[place] = findings, [read]
        for place, work in apart.items():
            answer = work()
            found[place] = answer, answer.inputs
    return [found[place] for place in range(len(job.analyses))]


def _reading(job: Job, options: Options) -> ReadOptions:
    """How to read a job's input. For `loo`, text must keep more than the selected parameters."""
    of_loo = [analysis for analysis in job.analyses if isinstance(analysis, Loo)]
    if not of_loo:
        return reading_for(options)
    return reading_for_loo(options, [name for loo in of_loo for name in loo.names or ()] or None)


def _checkpoint_of(job: Job, notify: Callable[[str], None], *part: Any) -> Checkpoint | None:
    """The job's checkpoint, if it has one; or that of a `part` of it that reads on its own.

    A job with a record, as a job file has, is the same job however it is edited. Any other is
    known by all that it asks for, as a call of a function is.
    """
    if job.checkpoint is None:
        return None
    if job.record:
        owner = str(job.record.resolve())
    else:
        owner = digest([analysis.request() for analysis in job.analyses], job.precision)
    owner = digest(owner, part) if part else owner
    return Checkpoint(job.checkpoint, "", owner=owner, by_input=not job.record, notify=notify)


def _requirements_met(required: Required, outcomes: list[Outcome]) -> bool:
    """Whether all runs that are compared agree, and the verdicts are as `required`."""
    answers = [each.findings for each in outcomes if isinstance(each.findings, Answer)]
    shared = [each.findings for each in outcomes if isinstance(each.findings, Findings)]
    verdicts = [findings.diagnosis for findings in shared if findings.assessment]
    if not all(answer.passes for answer in answers):
        return False
    if required != Required() and not all(answer.is_sound for answer in answers):
        return False
    if required.require_precision:
        return all(verdict.precise for verdict in verdicts)
    if required.require_sound:
        return all(verdict.ok for verdict in verdicts)
    return True
