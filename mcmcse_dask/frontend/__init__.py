"""What a front end builds on, beside the functions of `mcmcse_dask`. The command uses no more."""

from mcmcse_dask.base.errors import listing, printable, unknown
from mcmcse_dask.base.files import FileFormat
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.secrets import without_secrets
from mcmcse_dask.diagnostics.problems import without
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.draws.formats.stores import CONVERTED
from mcmcse_dask.draws.prepare import check_options
from mcmcse_dask.draws.stamps import digest
from mcmcse_dask.engine.checkpoint import FORMAT as CHECKPOINT
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.engine.workers import task_memory
from mcmcse_dask.frontend.files import Files, convert
from mcmcse_dask.frontend.requests import CovarianceRequest, Findings, TableRequest, run_together
from mcmcse_dask.online.watcher import Watcher
from mcmcse_dask.plots.marginal import overview
from mcmcse_dask.plots.profiles import Profile
from mcmcse_dask.results.diagnosis import plain_json, problems_html
from mcmcse_dask.results.display import rounded, worst_first
from mcmcse_dask.results.storage import RESULT

__all__ = [
    "CHECKPOINT",
    "CONVERTED",
    "RESULT",
    "Checkpoint",
    "CovarianceRequest",
    "FileFormat",
    "Files",
    "Findings",
    "Goal",
    "Messages",
    "Profile",
    "TableRequest",
    "Verdict",
    "Watcher",
    "check_options",
    "convert",
    "digest",
    "listing",
    "overview",
    "plain_json",
    "printable",
    "problems_html",
    "rounded",
    "run_together",
    "task_memory",
    "unknown",
    "without",
    "without_secrets",
    "worst_first",
]
