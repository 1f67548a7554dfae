"""The files of a job: summaries as CSV or JSON, diagnoses, and the record of how to repeat them."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcmcse_dask.base.errors import listing, printable
from mcmcse_dask.base.files import FileFormat, opening_bytes
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.base.version import versions
from mcmcse_dask.jobs.arguments import numeric
from mcmcse_dask.jobs.requests import Findings
from mcmcse_dask.jobs.sections import Inputs
from mcmcse_dask.results.display import describe_shape, plain_json

_CSV_START = b"parameter,mean,sd,mcse_mean,"


def _says_it_is(name: str, path: Path) -> bool:
    """Whether the file is JSON whose first key gives `name` as its format."""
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


def record(
    format: str | None, findings: Findings, inputs: Inputs, *sections: Any
) -> dict[str, Any]:
    """What it takes to repeat an analysis. Storage options may hold secrets, and are left out."""
    options = asdict(inputs)
    paths = list(map(safe_url, options.pop("paths")))
    del options["storage_options"]
    for section in sections:
        for name, value in asdict(section).items():
            options |= value if isinstance(value, dict) else {name: value}
    for name in ("transform", "plot"):  # A record lists these even when there are none.
        if name in options:
            options[name] = options[name] or []
    options["burn"] = numeric(options["burn"])
    readings = {"readings": findings.messages.readings} if findings.messages.readings else {}
    whole = {
        "input": {"paths": paths, "format": format, **findings.shape, **readings},
        "options": options,
        "versions": versions(),
    }
    plain: dict[str, Any] = json.loads(to_json(whole))
    return plain


def describe_input(record: dict[str, Any]) -> str:
    """A line on what was read: its paths, its format, its shape, and which reading was taken."""
    read = record["input"]
    sizes = (read[key] for key in ("chains", "shortest_chain", "longest_chain", "parameters"))
    sentence = f"Read {listing(read['paths'], 2)} ({read['format']}): {describe_shape(*sizes)}."
    return printable(" ".join([sentence, *read.get("readings", ())]))


def to_json(value: Any) -> str:
    return json.dumps(plain_json(value), indent=1, default=str) + "\n"


def as_json(findings: Findings, record: dict[str, Any]) -> str:
    """A summary as JSON: the verdict, the messages, the `record`, and every row."""
    body = SUMMARY.marks | {
        "verdict": findings.diagnosis.to_json(),
        "messages": findings.messages.texts,
    }
    if findings.acceptance is not None:
        body["acceptance_rate"] = findings.acceptance
    rows = findings.table.reset_index().to_dict("records")
    return to_json(body | record | {"parameters": rows})


def _inert(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return (
        f"'{printable(name)}" if name.lstrip().startswith(("=", "+", "-", "@")) else printable(name)
    )


def as_csv(findings: Findings) -> str:
    return str(findings.table.rename(index=_inert).to_csv(lineterminator="\n", na_rep="NaN"))
