"""Names for those who build a front end. Each is defined elsewhere. See also `run_job`."""

from mcmcse_dask.base.errors import listing, printable, unknown
from mcmcse_dask.base.files import FileFormat, opening_bytes
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.secrets import remember, without_secrets
from mcmcse_dask.base.version import versions
from mcmcse_dask.base.workers import task_memory
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.warnings import without
from mcmcse_dask.engine.checkpoint import FORMAT as CHECKPOINT
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.frontend.files import Files, convert
from mcmcse_dask.frontend.requests import (
    CovarianceRequest,
    Findings,
    ReportRequest,
    TableRequest,
    run_together,
)
from mcmcse_dask.online.watcher import Watcher
from mcmcse_dask.readers.formats.stores import CONVERTED
from mcmcse_dask.reporting.page import REPORT
from mcmcse_dask.results.diagnosis import Diagnosis as Verdict
from mcmcse_dask.results.display import describe_shape, plain_json, rounded, worst_first
from mcmcse_dask.results.storage import RESULT
from mcmcse_dask.run.options import check_options
from mcmcse_dask.run.stamps import digest

__all__ = [
    "CHECKPOINT",
    "CONVERTED",
    "REPORT",
    "RESULT",
    "Checkpoint",
    "CovarianceRequest",
    "FileFormat",
    "Files",
    "Findings",
    "Goal",
    "Messages",
    "ReportRequest",
    "TableRequest",
    "Verdict",
    "Watcher",
    "check_options",
    "convert",
    "describe_shape",
    "digest",
    "listing",
    "opening_bytes",
    "plain_json",
    "printable",
    "remember",
    "rounded",
    "run_together",
    "task_memory",
    "unknown",
    "versions",
    "without",
    "without_secrets",
    "worst_first",
]
