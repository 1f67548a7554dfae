"""The public names. The package imports this when one of them is first used."""

from mcmcse_dask.api.agreeing import agree
from mcmcse_dask.api.comparing import loo_compare
from mcmcse_dask.api.convergence import acceptance_rate, autocorr, geweke, rhat
from mcmcse_dask.api.diagnose import diagnose
from mcmcse_dask.api.loading import load_result, open_draws, open_run
from mcmcse_dask.api.loo import loo
from mcmcse_dask.api.means import autocorr_time, ess, mcse
from mcmcse_dask.api.multivariate import mcse_multi, multi_ess, multi_rhat
from mcmcse_dask.api.quantiles import mcse_q
from mcmcse_dask.api.repairs import adjust_matrix, nearest_pd
from mcmcse_dask.api.sizes import batch_size
from mcmcse_dask.api.spread import hdi, mcse_sd
from mcmcse_dask.api.stopping import min_ess, precision, rhat_target
from mcmcse_dask.api.summary import summary
from mcmcse_dask.base.errors import (
    ConvergenceWarning,
    DegenerateWarning,
    FallbackWarning,
    InputError,
    InputWarning,
    MCSEWarning,
)
from mcmcse_dask.base.version import __version__
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.jobs.running import run_job
from mcmcse_dask.online.monitor import Monitor
from mcmcse_dask.online.run_until import run_until
from mcmcse_dask.reporting.report import report
from mcmcse_dask.results.agreement import Agreement
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.loo import LOOResult
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.options import Options

__all__ = [
    "Agreement",
    "ConvergenceWarning",
    "DegenerateWarning",
    "Diagnosis",
    "FallbackWarning",
    "InputError",
    "InputWarning",
    "LOOResult",
    "MCSEResult",
    "MCSEWarning",
    "Monitor",
    "Options",
    "Problem",
    "__version__",
    "acceptance_rate",
    "adjust_matrix",
    "agree",
    "autocorr",
    "autocorr_time",
    "batch_size",
    "diagnose",
    "ess",
    "geweke",
    "hdi",
    "load_result",
    "loo",
    "loo_compare",
    "mcse",
    "mcse_multi",
    "mcse_q",
    "mcse_sd",
    "min_ess",
    "multi_ess",
    "multi_rhat",
    "nearest_pd",
    "open_draws",
    "open_run",
    "precision",
    "report",
    "rhat",
    "rhat_target",
    "run_job",
    "run_until",
    "summary",
]
