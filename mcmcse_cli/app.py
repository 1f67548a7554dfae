"""The commands and their own arguments. Each imports its work only when it runs."""

import atexit
import gc
import inspect
import os
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Option

from mcmcse_cli import comparing
from mcmcse_cli.codes import BAD_INPUT, INTERRUPTED
from mcmcse_cli.options import (
    CheckpointFolder,
    Cluster,
    Estimator,
    Inputs,
    Precision,
    Required,
    Selection,
    Table,
    TextOrJson,
)
from mcmcse_cli.several import with_paths_joined
from mcmcse_cli.streams import outlast_readers

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def command(function: Callable[..., int | None]) -> None:
    """Register a command. Typer has no groups of options, so each dataclass is spread out."""
    declared = inspect.signature(function).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in declared if is_dataclass(p.annotation)}
    spread = [q for group in groups.values() for q in inspect.signature(group).parameters.values()]

    def call(**values: Any) -> int | None:
        built = {
            name: kind(**{f.name: values.pop(f.name) for f in fields(kind)})
            for name, kind in groups.items()
        }
        return function(**built, **values)

    parameters = [
        p.replace(kind=p.KEYWORD_ONLY)
        for p in [*(p for p in declared if p.name not in groups), *spread]
    ]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {p.name: p.annotation for p in parameters}
    app.command(function.__name__, help=inspect.getdoc(function))(call)


def _version(wanted: bool) -> None:
    if wanted:
        from mcmcse_dask import __version__

        print(f"mcmcse-dask {__version__}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """How wrong are my MCMC estimates, and when can I stop? Start with `mcmcse demo`.

    Exit codes: 0; 2 for bad input; 3 when a run is not as sound or as precise as required, or when
    two runs do not agree.
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


@command
def diagnose(
    inputs: Inputs,
    selection: Selection,
    precision: Precision,
    required: Required,
    cluster: Cluster,
    format: TextOrJson = None,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Write the verdict to this .txt or .json file.", metavar="FILE"
        ),
    ] = None,
    checkpoint: CheckpointFolder = None,
) -> int:
    """Say whether a run can be trusted, and what to do if not."""
    from mcmcse_cli.jobs import run_analysis

    analysis = {"kind": "diagnose", "output": output, "format": format}
    return run_analysis(analysis, inputs, selection, precision, required, cluster, checkpoint)


@command
def summary(
    inputs: Inputs,
    selection: Selection,
    table: Table,
    precision: Precision,
    required: Required,
    estimator: Estimator,
    cluster: Cluster,
    format: Annotated[
        str | None,
        Option(help="table, csv or json. The last two hold every row, unrounded.", metavar="NAME"),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Write everything to this .csv or .json file.", metavar="FILE"
        ),
    ] = None,
    rows: Annotated[
        int, Option(help="Beyond this many parameters, show only the worst.", min=1, metavar="N")
    ] = 30,
    checkpoint: CheckpointFolder = None,
) -> int:
    """Print each parameter's error and ESS, and a verdict."""
    from mcmcse_cli.jobs import run_analysis

    analysis = {"kind": "summary", "output": output, "format": format, "rows": rows}
    analysis |= asdict(estimator) | asdict(table)
    return run_analysis(analysis, inputs, selection, precision, required, cluster, checkpoint)


@command
def cov(
    inputs: Inputs,
    selection: Selection,
    estimator: Estimator,
    cluster: Cluster,
    output: Annotated[
        Path,
        Option("--output", "-o", help="A netCDF file, or a store ending in .zarr.", metavar="FILE"),
    ],
    transform: Annotated[
        list[str] | None,
        Option(
            help="Save this function of the means instead, as in odds=p/(1-p). It may repeat.",
            metavar="FORMULA",
        ),
    ] = None,
    checkpoint: CheckpointFolder = None,
) -> int:
    """Save the covariance matrix of the errors."""
    from mcmcse_cli.jobs import run_analysis

    analysis = {"kind": "cov", "output": output, "transform": transform} | asdict(estimator)
    return run_analysis(analysis, inputs, selection, Precision(), Required(), cluster, checkpoint)


@command
def report(
    inputs: Inputs,
    selection: Selection,
    table: Table,
    precision: Precision,
    required: Required,
    estimator: Estimator,
    cluster: Cluster,
    output: Annotated[
        Path, Option("--output", "-o", help="The page to write.", metavar="FILE")
    ] = Path("report.html"),
    plot: Annotated[
        list[str] | None,
        Option(help="Parameters or vectors to plot, beside the worst.", metavar="NAME"),
    ] = None,
    checkpoint: CheckpointFolder = None,
) -> int:
    """Write the verdict, its evidence and the estimates as one HTML page."""
    from mcmcse_cli.jobs import run_analysis

    analysis = {"kind": "report", "output": output, "plot": plot}
    analysis |= asdict(estimator) | asdict(table)
    return run_analysis(analysis, inputs, selection, precision, required, cluster, checkpoint)


command(comparing.loo)
command(comparing.agree)


@command
def convert(
    inputs: Inputs,
    cluster: Cluster,
    force: Annotated[
        bool, Option("--force", help="Replace the store, if convert wrote it.")
    ] = False,
) -> None:
    """Write any input as a zarr store that reads fast.

    The last PATH is the new store: mcmcse convert chain_*.csv run.zarr
    """
    from mcmcse_cli.converting import convert_paths

    convert_paths(inputs, cluster, force)


@command
def run(
    job: Annotated[Path, Argument(metavar="JOB.yaml", help="The job file.")],
    cluster: Cluster,
    check: Annotated[
        bool, Option("--check", help="Only validate the file, and print any batch script.")
    ] = False,
) -> int:
    """Run the analyses of a job file, sharing their reads.

    Cluster options given here take the place of the file's.
    """
    from mcmcse_cli.jobs import run_file

    return run_file(job, cluster, check)


@command
def watch(
    inputs: Inputs,
    selection: Selection,
    precision: Precision,
    cluster: Cluster,
    interval: Annotated[float, Option(help="Seconds between looks.", min=0.01, metavar="S")] = 2.0,
    timeout: Annotated[
        float | None, Option(help="Exit with 3 after this many seconds.", min=0, metavar="S")
    ] = None,
    state: Annotated[
        Path | None, Option(help="Keep the state here, and resume from it.", metavar="FILE")
    ] = None,
    wait: Annotated[bool, Option("--wait", help="Wait for paths that do not exist yet.")] = False,
) -> int:
    """Follow a running sampler until it has done enough.

    It exits with 0 then, so that this works: mcmcse watch run.zarr && scancel $JOB
    New draws are read here, so no cluster is started or joined.
    """
    from mcmcse_cli.watching import follow

    return follow(inputs, selection, precision, interval, timeout, state, wait)


@command
def demo(cluster: Cluster) -> int:
    """Sample a small Bayesian model, and analyse it."""
    from mcmcse_cli.demo import run_demo

    return run_demo(cluster)


def _fail(message: str, code: int) -> NoReturn:
    """Print `message` as one line without secrets on standard error, and exit with `code`."""
    from mcmcse_cli.terminal import tell

    if ":/" in message:
        from mcmcse_dask.frontend import remember, without_secrets

        for argument in sys.argv[1:]:  # Typer's own errors quote them.
            remember(argument)
        message = without_secrets(message)
    tell(f"mcmcse: {' '.join(message.split())}")
    sys.exit(code)


class _Stopped(BaseException):
    """Ctrl-C or a kill. Typer would turn a KeyboardInterrupt into a silent exit."""


def _stop(number: int, frame: object) -> NoReturn:
    raise _Stopped


def _stop_again(lost: Any) -> None:
    """Python drops what is raised inside a finaliser, and a signal may land in one."""
    if isinstance(lost.exc_value, _Stopped):
        threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
    else:
        sys.__unraisablehook__(lost)


def _hang_up() -> list[int]:
    """The hang-up signal, if the system has one and it is not ignored, as it is under nohup."""
    number = getattr(signal, "SIGHUP", None)
    return [number] if number and signal.getsignal(number) is signal.SIG_DFL else []


def main() -> NoReturn:
    """Run the command in `sys.argv`, and exit. Bad input gets one line, and no traceback."""
    for number in (signal.SIGINT, signal.SIGTERM, *_hang_up()):
        signal.signal(number, _stop)
    sys.unraisablehook = _stop_again
    atexit.register(gc.freeze)  # A last search for cycles would take a sixth of a small job.
    outlast_readers()
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        code = app(args=with_paths_joined(sys.argv[1:]), prog_name="mcmcse", standalone_mode=False)
        sys.stdout.flush()
    except _Stopped:
        _fail("interrupted.", INTERRUPTED)
    except Exception as error:
        if hasattr(error, "format_message"):
            _fail(f"{error.format_message()} Try --help.", BAD_INPUT)
        from mcmcse_dask import InputError

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        _fail(str(error) or "out of memory.", BAD_INPUT)
    sys.exit(code or 0)
