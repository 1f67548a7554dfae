"""What an analysis found, as a table for the terminal, as CSV and as JSON."""

import json
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcmcse_cli.arguments import numeric
from mcmcse_cli.options import Inputs
from mcmcse_cli.terminal import grid, show, tell
from mcmcse_dask.frontend import (
    FileFormat,
    Findings,
    Messages,
    Verdict,
    describe_shape,
    listing,
    opening_bytes,
    plain_json,
    printable,
    rounded,
    versions,
    without,
    without_secrets,
    worst_first,
)

_CSV_START = b"parameter,mean,sd,mcse_mean,"


def _says_it_is(name: str, path: Path) -> bool:
    return bool(re.match(rb'\{\s*"format":\s*"%s"' % name.encode(), opening_bytes(path)))


SUMMARY: FileFormat = FileFormat(
    "mcmcse-dask summary",
    1,
    lambda path: opening_bytes(path).startswith(_CSV_START) or _says_it_is(SUMMARY.name, path),
)
DIAGNOSIS_TITLE = "A diagnosis by mcmcse-dask"
DIAGNOSIS: FileFormat = FileFormat(
    "mcmcse-dask diagnosis",
    1,
    lambda path: (
        opening_bytes(path).startswith(DIAGNOSIS_TITLE.encode())
        or _says_it_is(DIAGNOSIS.name, path)
    ),
)
JOB_RECORD: FileFormat = FileFormat(
    "mcmcse-dask job record", 1, lambda path: _says_it_is(JOB_RECORD.name, path)
)


def record(format: str | None, found: Findings, inputs: Inputs, *groups: Any) -> dict[str, Any]:
    """What it takes to repeat an analysis. Storage options may hold secrets, and are left out."""
    options = asdict(inputs)
    paths = list(map(without_secrets, options.pop("paths")))
    del options["storage_options"]
    for group in groups:
        for name, value in asdict(group).items():
            options |= value if isinstance(value, dict) else {name: value}
    options["burn"] = numeric(options["burn"])
    whole = {
        "input": {"paths": paths, "format": format, **found.shape},
        "options": options,
        "versions": versions(),
    }
    plain: dict[str, Any] = json.loads(to_json(whole))
    return plain


def describe_input(record: dict[str, Any]) -> str:
    read = record["input"]
    sizes = (read[key] for key in ("chains", "shortest_chain", "longest_chain", "parameters"))
    return printable(
        f"Read {listing(read['paths'], 2)} ({read['format']}): {describe_shape(*sizes)}."
    )


def to_json(value: Any) -> str:
    return json.dumps(plain_json(value), indent=1, default=str) + "\n"


def as_json(found: Findings, record: dict[str, Any]) -> str:
    body = SUMMARY.marks | {"verdict": found.verdict.to_json()}
    body |= {"messages": found.messages.texts} | (
        {} if found.acceptance is None else {"acceptance_rate": found.acceptance}
    )
    return to_json(body | record | {"parameters": found.table.reset_index().to_dict("records")})


def _inert(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return (
        f"'{printable(name)}" if name.lstrip().startswith(("=", "+", "-", "@")) else printable(name)
    )


def as_csv(found: Findings) -> str:
    return str(found.table.rename(index=_inert).to_csv(lineterminator="\n", na_rep="NaN"))


def print_messages(messages: Messages) -> None:
    """Warnings go to standard error, notes on what was read and done to standard output."""
    for message, category in messages.entries:
        if category:
            sys.stdout.flush()
            tell(f"Warning: {message}")
        else:
            print(f"Note: {message}")


def print_verdict(verdict: Verdict, messages: Messages, details: Sequence[str] = ()) -> None:
    """Problems are also warnings on standard error, unless both streams show on one screen."""
    print_messages(without(verdict.problems, messages) if _one_destination() else messages)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    for line in verdict.lines(details):
        indent = "  " * line.startswith(("- ", "  "))
        print(
            textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False)
            if width
            else line
        )


def _one_destination() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def print_data(text: str, found: Findings, record: dict[str, Any]) -> None:
    """Data alone on standard output, and all else on standard error."""
    print(text, end="", flush=True)
    tell(describe_input(record))
    for message, category in without(found.verdict.problems, found.messages).entries:
        tell(f"{'Warning' if category else 'Note'}: {message}")
    for line in found.verdict.lines(found.details):
        tell(line)


def print_summary(found: Findings, record: dict[str, Any], rows: int) -> None:
    table = found.table
    print(describe_input(record), end="\n\n")
    if len(table) > rows:
        print(f"The {rows:,} with the smallest ESS. For them all, use --format csv, or -o.")
        table = worst_first(table).head(rows)
    show(grid(rounded(table)))
    print()
    print_verdict(found.verdict, found.messages, found.details)
