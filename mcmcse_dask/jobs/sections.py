"""The sections of a job, with their keys and defaults. The command's options have the same names.

The values are as a user types them: `arguments` turns them into the library's own.
"""

from dataclasses import dataclass
from pathlib import Path

from mcmcse_dask.checks.goal import DEFAULT_EPS


@dataclass(frozen=True)
class Inputs:
    """Where the draws are. `storage_options` is a mapping, or the same as JSON."""

    paths: list[str]
    input_format: str | None = None
    storage_options: dict[str, object] | str | None = None
    dims: str | None = None
    var_names: list[str] | None = None
    filter_vars: str | None = None
    roles: list[str] | None = None
    interleaved: int | None = None
    join: str = "chains"


@dataclass(frozen=True)
class Selection:
    """Which of the draws count, and how."""

    group: str = "posterior"
    coords: list[str] | None = None
    burn: str = "0"
    thin: int = 1
    log_weights: str | None = None
    circular: list[str] | None = None


@dataclass(frozen=True)
class Estimator:
    """How one analysis estimates its errors."""

    method: str | None = None
    size: str | None = None
    lugsail: str | None = None
    repair: str = "rescale"
    strict: bool = True


@dataclass(frozen=True)
class Table:
    """The columns that one analysis adds to its table."""

    quantiles: list[str] | None = None
    rank: bool = False
    mcse_sd: bool = False
    hdi: float | None = None
    diagnostics: list[str] | None = None
    superchains: int | None = None


@dataclass(frozen=True)
class Precision:
    """The goal by which the run is judged."""

    eps: float = DEFAULT_EPS
    alpha: float = 0.05
    per_parameter: bool = False
    ignore: list[str] | None = None
    multivariate: bool = False


@dataclass(frozen=True)
class Required:
    """What the verdicts must say for the job to count as a success."""

    require_precision: bool = False
    require_sound: bool = False


@dataclass(frozen=True)
class Cluster:
    """Where the job runs. With no scheduler and no workers, on Dask's active scheduler."""

    scheduler: str | None = None
    scheduler_file: Path | None = None
    workers: int | None = None
    memory_limit: str | None = None
    worker_wait: float | None = None
    progress: bool | None = None
