"""The files of a job: summaries as CSV or JSON, diagnoses, and the record of how to repeat them."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcmcse_dask.base.errors import listing, printable, unknown
from mcmcse_dask.base.files import FileFormat, opening_bytes
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.secrets import safe_url
from mcmcse_dask.base.version import versions
from mcmcse_dask.jobs.arguments import numeric
from mcmcse_dask.jobs.requests import Findings, shape_of
from mcmcse_dask.jobs.sections import Inputs
from mcmcse_dask.results.display import describe_shape, plain_json
from mcmcse_dask.run.draws import Draws

_CSV_START = "parameter,mean,sd,mcse_mean,"


def _says_it_is(name: str, path: Path) -> bool:
    """Whether the file is JSON whose first key gives `name` as its format."""
    return bool(re.match(rb'\{\s*"format":\s*"%s"' % name.encode(), opening_bytes(path)))


def _json_format(name: str, or_text_from: str | None = None) -> FileFormat:
    """The format of JSON that has this `name`, or of text that starts as `or_text_from` does."""

    def recognises(path: Path) -> bool:
        is_text = or_text_from is not None and opening_bytes(path).startswith(or_text_from.encode())
        return is_text or _says_it_is(name, path)

    return FileFormat(name, 1, recognises)


DIAGNOSIS_TITLE = "A diagnosis by mcmcse-dask"
AGREEMENT_TITLE = "A comparison of runs by mcmcse-dask"
SUMMARY = _json_format("mcmcse-dask summary", _CSV_START)
DIAGNOSIS = _json_format("mcmcse-dask diagnosis", DIAGNOSIS_TITLE)
AGREEMENT = _json_format("mcmcse-dask agreement", AGREEMENT_TITLE)
LOO = _json_format("mcmcse-dask LOO")
JOB_RECORD = _json_format("mcmcse-dask job record")


def check_format(format: str | None, known: Sequence[str]) -> None:
    if format not in (None, *known):
        raise unknown("--format", format, known)


def wants_json(output: Path | None, format: str | None) -> bool:
    by_name = output is not None and output.suffix.lower() == ".json"
    return format == "json" or (by_name and format in (None, "table"))


def input_record(
    paths: Sequence[str], format: str | None, draws: Draws, messages: Messages
) -> dict[str, Any]:
    """What was read: its `paths` and `format`, its shape, and which reading was taken."""
    readings = {"readings": messages.readings} if messages.readings else {}
    return {"paths": list(map(safe_url, paths)), "format": format, **shape_of(draws), **readings}


def record(reads: Sequence[dict[str, Any]], inputs: Inputs, *sections: Any) -> dict[str, Any]:
    """What it takes to repeat an analysis. Storage options may hold secrets, and are left out.

    `reads` has the `input_record` of the job's input, and then those of any others.
    """
    options = asdict(inputs)
    del options["paths"], options["storage_options"]
    for section in sections:
        for name, value in asdict(section).items():
            options |= value if isinstance(value, dict) else {name: value}
    for name in ("transform", "plot"):  # A record lists these even when there are none.
        if name in options:
            options[name] = options[name] or []
    for name in ("with_", "against"):  # Their paths are among the `reads`, without secrets.
        options.pop(name, None)
    options["burn"] = numeric(options["burn"])
    others = {"other_inputs": reads[1:]} if reads[1:] else {}
    whole = {"input": reads[0], **others, "options": options, "versions": versions()}
    plain: dict[str, Any] = json.loads(to_json(whole))
    return plain


def describe_input(record: dict[str, Any]) -> str:
    """A line on each input that was read: its paths, format and shape, and the reading taken."""
    return "\n".join(map(_described, [record["input"], *record.get("other_inputs", ())]))


def _described(read: dict[str, Any]) -> str:
    sentence = f"Read {listing(read['paths'], 2)} ({read['format']})"
    if "chains" in read:  # A saved result has no draws.
        noun = "observation" if "observations" in read else "parameter"
        sizes = (read[key] for key in ("chains", "shortest_chain", "longest_chain", f"{noun}s"))
        sentence += f": {describe_shape(*sizes, noun=noun)}"
    return printable(" ".join([f"{sentence}.", *read.get("readings", ())]))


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
