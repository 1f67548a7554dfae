"""What an analysis found, as a table for the terminal, as CSV and as JSON."""

import json
import math
import platform
import re
import sys
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from mcmcse_cli.options import Inputs
from mcmcse_cli.terminal import grid, show, tell
from mcmcse_dask import MCSEResult, __version__, rhat_target
from mcmcse_dask.analysis.convergence import stable
from mcmcse_dask.analysis.display import rounded
from mcmcse_dask.analysis.profiles import Profile
from mcmcse_dask.analysis.verdict import Assessment
from mcmcse_dask.draws.source import Source
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.errors import Notes, listing, printable
from mcmcse_dask.kernels.compiled import Floats


@dataclass
class Findings:
    draws: Draws
    notes: Notes
    assessment: Assessment | None = None
    acceptance: Floats | None = None
    fit: MCSEResult | None = None
    profiles: list[Profile] = field(default_factory=list)

    @property
    def assessed(self) -> Assessment:
        assert self.assessment is not None
        return self.assessment

    @property
    def details(self) -> list[str]:
        """The figures behind the verdict, and those that are not by parameter."""
        verdict, draws = self.assessed.verdict, self.draws
        lines = verdict.details
        if "rhat_stable" in self.assessed.table and verdict.ess > 0:
            found = stable(draws.total / draws.chains, draws.total / verdict.ess)
            target = rhat_target(verdict.p, draws.chains, verdict.goal.alpha, verdict.goal.eps)
            lines.append(f"The overall stable R-hat is {found:.5f}, and its target {target:.5f}.")
        if self.acceptance is not None:
            lines.append(
                "Share of steps that moved, by chain: "
                f"{listing([f'{rate:.3f}' for rate in self.acceptance], 16)}."
            )
        return lines


def record(source: Source, draws: Draws, inputs: Inputs, *groups: Any) -> dict[str, Any]:
    """What it takes to repeat an analysis. Storage options may hold secrets, and are left out."""
    options = asdict(inputs)
    paths = [
        re.sub(r"(?<=://)[^/]*@|(?<=://)([^?]*)\?.*", r"\1", path) for path in options.pop("paths")
    ]
    del options["storage_options"]
    for group in groups:
        for name, value in asdict(group).items():
            options |= value if isinstance(value, dict) else {name: value}
    shape = {"chains": draws.chains, "draws": draws.total, "parameters": draws.width}
    lengths = {
        "shortest_chain": int(draws.lengths.min()),
        "longest_chain": int(draws.lengths.max()),
    }
    versions = {"mcmcse-dask": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "scipy", "dask", "xarray", "zarr")}
    found = {
        "input": {"paths": paths, "format": source.format, **shape, **lengths},
        "options": options,
        "versions": versions,
    }
    plain: dict[str, Any] = json.loads(to_json(found))
    return plain


def describe_input(record: dict[str, Any]) -> str:
    read = record["input"]
    lengths = " to ".join(
        f"{n:,}" for n in dict.fromkeys([read["shortest_chain"], read["longest_chain"]])
    )
    chains, parameters = (
        f"{read[f'{noun}s']:,} {noun}{'s' * (read[f'{noun}s'] != 1)}"
        for noun in ("chain", "parameter")
    )
    return printable(
        f"Read {listing(read['paths'], 2)} ({read['format']}): {chains} of {lengths} draws, "
        f"{parameters}."
    )


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_finite(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(_finite(value), indent=1, default=str) + "\n"


def as_json(found: Findings, record: dict[str, Any]) -> str:
    body = {
        "format": "mcmcse-dask summary",
        "format_version": 1,
        "verdict": found.assessed.verdict.to_json(),
    }
    body |= {"messages": found.notes.messages} | (
        {} if found.acceptance is None else {"acceptance_rate": found.acceptance}
    )
    return to_json(
        body | record | {"parameters": found.assessed.table.reset_index().to_dict("records")}
    )


def _inert(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return (
        f"'{printable(name)}" if name.lstrip().startswith(("=", "+", "-", "@")) else printable(name)
    )


def as_csv(found: Findings) -> str:
    return str(found.assessed.table.rename(index=_inert).to_csv(lineterminator="\n", na_rep="NaN"))


def print_notes(notes: Notes) -> None:
    """Warnings go to standard error, notes on what was read and done to standard output."""
    for message, category in notes.entries:
        if category:
            sys.stdout.flush()
            tell(f"Warning: {message}")
        else:
            print(f"Note: {message}")


def print_data(text: str, found: Findings, record: dict[str, Any]) -> None:
    """Data alone on standard output, and all else on standard error."""
    print(text, end="", flush=True)
    tell(describe_input(record))
    for message, category in found.notes.entries:
        tell(f"{'Warning' if category else 'Note'}: {message}")
    for line in (*found.details, found.assessed.verdict.headline):
        tell(line)


def print_summary(found: Findings, record: dict[str, Any], rows: int) -> None:
    table = found.assessed.table
    print(describe_input(record), end="\n\n")
    if len(table) > rows:
        print(f"The {rows:,} with the smallest ESS. For them all, use --format csv, or -o.")
        table = table.sort_values("ess_mean", kind="stable").head(rows)
    show(grid(rounded(table)))
    print()
    print_notes(found.notes)
    print(*found.details, found.assessed.verdict.headline, sep="\n")
