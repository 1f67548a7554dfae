"""Monte Carlo standard errors and effective sample sizes for MCMC output of any size.

Importing this package adds the accessor ``.mcse`` to xarray's DataArray, Dataset and DataTree.
"""

from mcmcse_dask import accessor as _accessor  # noqa: F401
from mcmcse_dask.analysis.convergence import multi_rhat, rhat, rhat_target
from mcmcse_dask.analysis.means import autocorr_time, ess, mcse
from mcmcse_dask.analysis.mixing import acceptance_rate, autocorr, geweke
from mcmcse_dask.analysis.multivariate import mcse_multi, multi_ess
from mcmcse_dask.analysis.quantiles import mcse_q
from mcmcse_dask.analysis.repairs import adjust_matrix, nearest_pd
from mcmcse_dask.analysis.result import MCSEResult, load_result
from mcmcse_dask.analysis.sizes import batch_size
from mcmcse_dask.analysis.stopping import min_ess, precision
from mcmcse_dask.analysis.table import summary
from mcmcse_dask.draws.opening import open_draws
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.errors import (
    ConvergenceWarning,
    DegenerateWarning,
    FallbackWarning,
    InputError,
    InputWarning,
    MCSEWarning,
)
from mcmcse_dask.online.monitor import Monitor
from mcmcse_dask.version import __version__

__all__ = [
    "ConvergenceWarning",
    "DegenerateWarning",
    "FallbackWarning",
    "InputError",
    "InputWarning",
    "MCSEResult",
    "MCSEWarning",
    "Monitor",
    "Options",
    "__version__",
    "acceptance_rate",
    "adjust_matrix",
    "autocorr",
    "autocorr_time",
    "batch_size",
    "ess",
    "geweke",
    "load_result",
    "mcse",
    "mcse_multi",
    "mcse_q",
    "min_ess",
    "multi_ess",
    "multi_rhat",
    "nearest_pd",
    "open_draws",
    "precision",
    "rhat",
    "rhat_target",
    "summary",
]
