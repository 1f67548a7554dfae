"""The groups of options that commands share. A job file has the same groups, by the same names."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

CheckpointFolder = Annotated[
    Path | None,
    Option(help="Keep the finished parts in this folder, and resume from it.", metavar="FOLDER"),
]
IgnoredKinds = Annotated[
    list[str] | None,
    Option(help="Kinds of problem that must not block, such as divergences.", metavar="KIND"),
]
TextOrJson = Annotated[str | None, Option(help="text or json.", metavar="NAME")]


@dataclass(frozen=True)
class Inputs:
    paths: Annotated[
        list[str],
        Argument(
            metavar="PATH...",
            help="Files, stores, folders, globs or URLs. Several make several chains.",
        ),
    ]
    input_format: Annotated[
        str | None,
        Option(
            help="zarr, netcdf, hdf5, emcee, npy, npz, json, r, parquet, feather, table, stan, "
            "tracelog, coda, getdist, cosmosis or nested. By default the content decides.",
            metavar="NAME",
        ),
    ] = None
    storage_options: Annotated[
        str | None, Option(help="For fsspec URLs, as JSON.", metavar="JSON")
    ] = None
    dims: Annotated[
        str | None,
        Option(
            help="A bare array's axes, or other names for chain and draw: draw,chain.",
            metavar="NAMES",
        ),
    ] = None
    var_names: Annotated[
        list[str] | None,
        Option(
            help="Variables to use; ~name leaves one out. Repeat it, or use commas.", metavar="NAME"
        ),
    ] = None
    filter_vars: Annotated[
        str | None,
        Option(
            help="Read --var-names as parts of names (like) or as patterns (regex).", metavar="HOW"
        ),
    ] = None
    roles: Annotated[
        list[str] | None,
        Option(
            "--role",
            help="What a column is, by its name or its position from 0: walker=chain. The roles "
            "are chain, draw, weight, log_weight, log_density, statistic, parameter and ignore.",
            metavar="COLUMN=ROLE",
        ),
    ] = None
    interleaved: Annotated[
        int | None,
        Option(help="The rows cycle through so many walkers, as in a flat chain.", metavar="W"),
    ] = None
    join: Annotated[
        str,
        Option(
            help="Several files are chains; or draws, for the pieces of one chain.", metavar="HOW"
        ),
    ] = "chains"


@dataclass(frozen=True)
class Selection:
    group: Annotated[str, Option(help="The group to analyse.", metavar="NAME")] = "posterior"
    coords: Annotated[
        list[str] | None,
        Option(help="Labels to keep: school=Choate,Deerfield.", metavar="DIM=LABELS"),
    ] = None
    burn: Annotated[
        str,
        Option(
            help="Draws to drop from each chain: a number, a fraction below 1, or auto.",
            metavar="N",
        ),
    ] = "0"
    thin: Annotated[int, Option(help="Keep every k-th draw.", metavar="K")] = 1
    log_weights: Annotated[
        str | None,
        Option(
            help="The variable that holds log importance weights; none ignores a file's own.",
            metavar="NAME",
        ),
    ] = None
    circular: Annotated[
        list[str] | None,
        Option(help="Angles in radians, or with a period: phi,hour=24.", metavar="NAME"),
    ] = None


@dataclass(frozen=True)
class Estimator:
    method: Annotated[
        str | None,
        Option(
            help="Such as obm or initseq. The default is auto, or bm with --size or --lugsail.",
            metavar="NAME",
        ),
    ] = None
    size: Annotated[
        str | None,
        Option(
            help="A batch size, or auto, liu, andrews, mcmcse, sqroot or cuberoot.", metavar="B"
        ),
    ] = None
    lugsail: Annotated[
        str | None, Option(help="auto, over, zero, adaptive, none, or r,c.", metavar="NAME")
    ] = None
    repair: Annotated[
        str,
        Option(
            help="For an indefinite matrix: rescale, plain, nearest, clip or none.", metavar="NAME"
        ),
    ] = "rescale"
    strict: Annotated[
        bool, Option(help="Refuse an unknown method or quantile, rather than warn and fall back.")
    ] = True


@dataclass(frozen=True)
class Table:
    quantiles: Annotated[
        list[str] | None,
        Option(help="Add quantiles and their errors: 0.025,0.5,0.975.", metavar="Q"),
    ] = None
    rank: Annotated[bool, Option("--rank", help="Add ess_bulk, ess_tail and r_hat.")] = False
    mcse_sd: Annotated[bool, Option("--mcse-sd", help="Add the error of the sd.")] = False
    hdi: Annotated[
        float | None, Option(help="Add the shortest interval with this probability.", metavar="P")
    ] = None
    diagnostics: Annotated[
        list[str] | None,
        Option(
            help="Add columns: se_naive, tau, ess_between, geweke, rhat_classic, rhat_coda, "
            "rhat_coda_upper, rhat_rank, rhat_stable; or, by chain or lag, acceptance_rate, "
            "autocorr.",
            metavar="NAME",
        ),
    ] = None
    superchains: Annotated[
        int | None,
        Option(help="Add the nested R-hat of this many equal groups of chains.", metavar="K"),
    ] = None


@dataclass(frozen=True)
class Precision:
    eps: Annotated[
        float | None,
        Option(help="The relative precision for every mean to reach. [default: 0.05]", metavar="X"),
    ] = None
    alpha: Annotated[float, Option(help="One minus the confidence level.", metavar="X")] = 0.05
    per_parameter: Annotated[bool, Option("--per-parameter", help="Form no p × p matrix.")] = False
    ignore: IgnoredKinds = None
    multivariate: Annotated[
        bool,
        Option("--multivariate", help="Judge the volume of the joint region, not every mean."),
    ] = False

    def given(self) -> dict[str, Any]:
        """The options as a job's section, in which a goal that was not named is left out."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Required:
    require_precision: Annotated[
        bool,
        Option("--require-precision", help="Exit with 3 unless the run is sound and long enough."),
    ] = False
    require_sound: Annotated[
        bool,
        Option("--require-sound", help="Exit with 3 if a problem blocks, however precise the run."),
    ] = False


@dataclass(frozen=True)
class Cluster:
    scheduler: Annotated[
        str | None, Option(help="Use the Dask scheduler at this address.", metavar="ADDRESS")
    ] = None
    scheduler_file: Annotated[
        Path | None, Option(help="Use the Dask scheduler that wrote this file.", metavar="FILE")
    ] = None
    workers: Annotated[
        int | None,
        Option(
            help="Start this many local worker processes, rather than use threads.", metavar="N"
        ),
    ] = None
    memory_limit: Annotated[
        str | None, Option(help="For each local worker: 4GB.", metavar="SIZE")
    ] = None
    worker_wait: Annotated[
        float | None,
        Option(help="Give up after this many seconds with no worker. [default: 1800]", metavar="S"),
    ] = None
    progress: Annotated[
        bool | None, Option(help="Show progress bars. The default is to do so in a terminal.")
    ] = None
