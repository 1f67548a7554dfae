"""What the analyses of a job found, as text for the terminal."""

import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, redirect_stdout
from typing import Any

from mcmcse_cli.terminal import grid, show, tell, with_flags
from mcmcse_dask import Diagnosis, LOOResult
from mcmcse_dask.frontend import Findings, Messages, printable, rounded, without, worst_first
from mcmcse_dask.jobs.agree import Agree
from mcmcse_dask.jobs.analyses import Cov, Diagnose, Summary
from mcmcse_dask.jobs.comparisons import Answer
from mcmcse_dask.jobs.loo import Loo
from mcmcse_dask.jobs.outputs import describe_input
from mcmcse_dask.jobs.running import Outcome


def print_outcome(outcome: Outcome) -> None:
    """Show one analysis. One that asks for CSV or JSON, and has no output, prints that."""
    analysis, findings, record = outcome.analysis, outcome.findings, outcome.record
    if isinstance(analysis, Loo | Agree):
        print_answer(analysis, findings, record)
    elif (
        isinstance(analysis, Summary | Diagnose)
        and analysis.format in ("csv", "json")
        and analysis.output is None
    ):
        print_data(analysis.text(findings, record), findings, record)
    elif isinstance(analysis, Summary):
        print_summary(findings, record, analysis.rows)
    elif isinstance(analysis, Cov):
        print(with_flags(describe_input(record)))
        print_messages(_less_readings(findings.messages))
        print(outcome.result.heading)
        if analysis.transform:
            show(grid(rounded(outcome.result.table)))
    else:
        print(with_flags(describe_input(record)))
        print_verdict(findings.diagnosis, _less_readings(findings.messages))
    if analysis.output:
        sys.stdout.flush()
        tell(f"Wrote {analysis.output}")


def print_answer(analysis: Loo | Agree, found: Answer, record: dict[str, Any]) -> None:
    """Show `loo` or `agree` in words. With JSON on standard output, those go to standard error."""
    is_json = analysis.format == "json" and analysis.output is None
    if is_json:
        print(analysis.text(found, record), end="", flush=True)
    with redirect_stdout(sys.stderr) if is_json else nullcontext():
        lines = with_flags(describe_input(record)).splitlines()
        if isinstance(analysis, Agree):
            lines = [f"{side}: {line}" for side, line in zip("xy", lines, strict=False)]
        print("\n".join(lines))
        if isinstance(analysis, Agree):
            _print_agreement(found, analysis.within)
        elif len(found.fits) == 1:
            print_verdict(found.result, _less_readings(found.messages))
        else:
            _print_comparison(found)


def _print_agreement(found: Answer, within: float | None) -> None:
    print_messages(found.messages)
    print()
    show(grid(found.result.worst_rounded(), "the worst rows"))
    print()
    shortfall = found.result.shortfall(within)
    _print_wrapped([*found.result.lines(), *filter(None, [shortfall])])


def _print_comparison(found: Answer) -> None:
    """Each model's own result, and then the ranking."""
    for name, fit in found.fits.items():
        print(f"\n{printable(name)}")
        _print_wrapped([*fit.lines(), *(f"Note: {note}" for note in fit.messages)])
    print()
    show(grid(found.result.map("{:.2f}".format).rename(index=printable), "model"))
    print()
    _print_wrapped(found.result.attrs["messages"])


def _less_readings(messages: Messages) -> Messages:
    """The messages that the line on what was read does not already have."""
    told = messages.readings
    return Messages([entry for entry in messages.entries if entry[0] not in told])


def print_messages(messages: Messages) -> None:
    """Warnings go to standard error, notes on what was read and done to standard output."""
    for message, category in messages.entries:
        if category:
            sys.stdout.flush()
            tell(f"Warning: {message}")
        else:
            print(f"Note: {with_flags(message)}")


def print_verdict(
    verdict: Diagnosis | LOOResult, messages: Messages, details: Sequence[str] = ()
) -> None:
    """Problems are also warnings on standard error, unless both streams show on one screen."""
    print_messages(without(verdict.problems, messages) if _one_destination() else messages)
    _print_wrapped([*verdict.lines(), *details])


def _print_wrapped(lines: Iterable[str]) -> None:
    """Print some `lines`, which a terminal gets wrapped to its width."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    for line in map(with_flags, lines):
        indent = "  " if line.startswith(("- ", "  ")) else ""
        print(
            textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
            if width
            else line
        )


def _one_destination() -> bool:
    """Whether standard output and standard error go to the same screen or file."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def print_data(text: str, findings: Findings, record: dict[str, Any]) -> None:
    """Data alone on standard output, and all else on standard error."""
    print(text, end="", flush=True)
    tell(describe_input(record))
    messages = _less_readings(findings.messages)
    for message, category in without(findings.diagnosis.problems, messages).entries:
        tell(f"{'Warning' if category else 'Note'}: {message}")
    for line in findings.diagnosis.lines(findings.details):
        tell(line)


def print_summary(findings: Findings, record: dict[str, Any], rows: int) -> None:
    """Print what was read, at most `rows` parameters with the worst first, and the verdict."""
    table = findings.table
    print(describe_input(record), end="\n\n")
    if len(table) > rows:
        print(f"The {rows:,} with the smallest ESS. For them all, use --format csv, or -o.")
        table = worst_first(table).head(rows)
    show(grid(rounded(table)))
    print()
    print_verdict(findings.diagnosis, _less_readings(findings.messages), findings.details)
