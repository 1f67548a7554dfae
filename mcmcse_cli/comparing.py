"""The commands that compare models or runs, and their own arguments."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mcmcse_cli.options import (
    CheckpointFolder,
    Cluster,
    IgnoredKinds,
    Inputs,
    Precision,
    Required,
    Selection,
    TextOrJson,
)
from mcmcse_cli.several import SEPARATOR


def loo(
    inputs: Inputs,
    selection: Selection,
    cluster: Cluster,
    against: Annotated[
        list[str] | None,
        Option(
            help="Another model to compare with: its files, or its saved result. It may repeat.",
            metavar="PATH...",
        ),
    ] = None,
    log_likelihood: Annotated[
        list[str] | None,
        Option(
            help="The variables that hold it. By default, the group log_likelihood, or log_lik.",
            metavar="NAME",
        ),
    ] = None,
    r_eff: Annotated[
        str, Option(help="The relative efficiency of the draws, or auto.", metavar="X")
    ] = "auto",
    ignore: IgnoredKinds = None,
    require_sound: Annotated[
        bool,
        Option("--require-sound", help="Exit with 3 if a run is not sound, or a k is too high."),
    ] = False,
    format: TextOrJson = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="Save the result as .nc or .zarr; or the totals and the comparison as .json.",
            metavar="FILE",
        ),
    ] = None,
    checkpoint: CheckpointFolder = None,
) -> int:
    """Cross-validate a model by PSIS-LOO, and compare it with others."""
    from mcmcse_cli.jobs import run_analysis

    analysis = {"kind": "loo", "output": output, "format": format, "r_eff": r_eff}
    models = [paths.split(SEPARATOR) for paths in against or ()]
    more = {"log_likelihood": log_likelihood, "against": models}
    precision, required = Precision(ignore=ignore), Required(require_sound=require_sound)
    return run_analysis(
        analysis | more, inputs, selection, precision, required, cluster, checkpoint
    )


def agree(
    inputs: Inputs,
    selection: Selection,
    cluster: Cluster,
    others: Annotated[
        list[str] | None, Option("--with", help="The files of the other run.", metavar="PATH...")
    ] = None,
    known: Annotated[
        Path | None,
        Option(help='Or known values, as JSON or YAML: {"mean": {"mu": 0}}.', metavar="FILE"),
    ] = None,
    alpha: Annotated[float, Option(help="The chance of any false alarm.", metavar="X")] = 0.001,
    quantiles: Annotated[
        list[str] | None, Option(help="Compare quantiles too: 0.05,0.95.", metavar="Q")
    ] = None,
    within: Annotated[
        float | None,
        Option(help="Exit with 3 unless a difference of so many sds would show.", metavar="X"),
    ] = None,
    ignore: IgnoredKinds = None,
    format: TextOrJson = None,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Write the answer to this .txt or .json file.", metavar="FILE"
        ),
    ] = None,
    checkpoint: CheckpointFolder = None,
) -> int:
    """Say whether two runs give the same answer. If not, exit with 3.

    mcmcse agree old_*.csv --with new_*.csv
    """
    from mcmcse_cli.jobs import run_analysis

    paths = [path for paths in others or () for path in paths.split(SEPARATOR)]
    analysis = {"kind": "agree", "output": output, "format": format, "with": paths, "known": known}
    more = {"alpha": alpha, "quantiles": quantiles, "within": within}
    precision = Precision(ignore=ignore)
    return run_analysis(
        analysis | more, inputs, selection, precision, Required(), cluster, checkpoint
    )
