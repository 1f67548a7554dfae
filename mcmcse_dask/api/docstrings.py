"""Text that several docstrings share, so that each argument and paper is described once."""

import inspect
import textwrap
from collections.abc import Callable, Iterable
from string import Template
from typing import Any, TypeVar

from mcmcse_dask.checks.table import KINDS
from mcmcse_dask.estimators.parts.record import RULES
from mcmcse_dask.estimators.repair import REPAIRS
from mcmcse_dask.estimators.table import FOR_QUANTILES, MULTIVARIATE, PER_PARAMETER, WINDOWED
from mcmcse_dask.readers.formats.detection import FORMATS
from mcmcse_dask.run.options import Options

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _choices(names: Iterable[str]) -> str:
    """The names as numpydoc lists an argument's choices: ``{"a", "b"}``."""
    return "{" + ", ".join(f'"{name}"' for name in names) + "}"


def _method(names: Iterable[str]) -> str:
    """The numpydoc entry for the argument `method`, with these estimators as its choices."""
    return f"""method : {_choices(names)}
    The estimator of Σ. The default fits autoregressions on several time scales; but if only `size`
    or `lugsail` is named, it is ``"bm"``. Initial sequences and ``"ar"`` miss a faint slow mode,
    and the first also assume a reversible chain."""


_PAPERS = {
    "andrews": "Andrews (1991). Heteroskedasticity and autocorrelation consistent covariance "
    "matrix estimation. Econometrica 59.",
    "brooks": "Brooks & Gelman (1998). General methods for monitoring convergence of iterative "
    "simulations. Journal of Computational and Graphical Statistics 7.",
    "dai": "Dai & Jones (2017). Multivariate initial sequence estimators in Markov chain Monte "
    "Carlo. Journal of Multivariate Analysis 159.",
    "doss": "Doss, Flegal, Jones & Neath (2014). Markov chain Monte Carlo estimation of "
    "quantiles. Electronic Journal of Statistics 8.",
    "flegal": "Flegal & Jones (2010). Batch means and spectral variance estimators in Markov "
    "chain Monte Carlo. Annals of Statistics 38.",
    "geweke": "Geweke (1992). Evaluating the accuracy of sampling-based approaches to the "
    "calculation of posterior moments. Bayesian Statistics 4.",
    "geyer": "Geyer (1992). Practical Markov chain Monte Carlo. Statistical Science 7.",
    "hyndman": "Hyndman (1996). Computing and graphing highest density regions. The American "
    "Statistician 50.",
    "higham": "Higham (2002). Computing the nearest correlation matrix: a problem from finance. "
    "IMA Journal of Numerical Analysis 22.",
    "knudson": "Vats & Knudson (2021). Revisiting the Gelman-Rubin diagnostic. Statistical "
    "Science 36.",
    "liu": "Liu, Vats & Flegal (2022). Batch size selection for variance estimators in MCMC. "
    "Methodology and Computing in Applied Probability 24.",
    "loo": "Vehtari, Gelman & Gabry (2017). Practical Bayesian model evaluation using "
    "leave-one-out cross-validation and WAIC. Statistics and Computing 27.",
    "lugsails": "Vats & Flegal (2022). Lugsail lag windows for estimating time-average "
    "covariance matrices. Biometrika 109.",
    "margossian": "Margossian, Hoffman, Sountsov, Riou-Durand, Vehtari & Gelman (2024). Nested "
    "R-hat: assessing the convergence of Markov chain Monte Carlo when running many short "
    "chains. Bayesian Analysis.",
    "psis": "Vehtari, Simpson, Gelman, Yao & Gabry (2024). Pareto smoothed importance sampling. "
    "Journal of Machine Learning Research 25.",
    "roberts": "Roberts, Gelman & Gilks (1997). Weak convergence and optimal scaling of random "
    "walk Metropolis algorithms. Annals of Applied Probability 7.",
    "sivula": "Sivula, Magnusson & Vehtari (2020). Uncertainty in Bayesian "
    "leave-one-out cross-validation based model comparison.",
    "vats": "Vats, Flegal & Jones (2019). Multivariate output analysis for Markov chain Monte "
    "Carlo. Biometrika 106.",
    "vehtari": "Vehtari, Gelman, Simpson, Carpenter & Bürkner (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat. Bayesian Analysis 16.",
    "welch": "Welch (1947). The generalization of Student's problem when several different "
    "population variances are involved. Biometrika 34.",
}
_SHARED = {
    "x": """x : draws
    An array, a dict of them, a list of chains, a table, an xarray or ArviZ object, a sampler, or
    what `open_draws` takes. A bare array is (draw,), (draw, parameter) or (chain, draw, ...).""",
    "paths": """paths : path or list of paths
    Files, stores, globs, folders or fsspec URLs. Several make several chains.""",
    "files": f"""format : str, optional
    By default the content decides. Else it is one of:
{textwrap.indent(textwrap.fill(", ".join(FORMATS), 88), "    ")}.
dims : tuple, optional
    A bare array's axes, or the names that stand for (chain, draw), as in `Options`.
storage_options : dict, optional
    For fsspec.
roles : dict, optional
    What some columns or variables are, as in `Options`.
interleaved : int, optional
    The number of walkers that the rows cycle through.
join : {{"chains", "draws"}}
    Whether several files are chains, or consecutive pieces or single draws.""",
    "method": _method(PER_PARAMETER),
    "joint_method": _method(MULTIVARIATE),
    "quantile_method": _method(FOR_QUANTILES),
    "window": f"method : {_choices(WINDOWED)}\n    The estimator that the size is for.",
    "size": f"""size : int or {_choices(RULES)}
    The batch size, or a rule of `batch_size`. A rule gives each parameter its own size, except in
    a multivariate result.""",
    "lugsail": """lugsail : {"auto", "over", "zero", "adaptive"}, (r, c) or None
    The correction for the bias of short batches. ``"auto"`` is ``"over"`` from a size of 6.""",
    "repair": f"""repair : {_choices(REPAIRS)} or None
    What to do with an estimate of Σ that is not positive definite.""",
    "correct": """correct : bool
    Remove the bias of the log-determinants. Without this the multivariate ESS is too high, by a
    factor of two or more where there are few batches for each parameter.""",
    "p": "p : int\n    The number of parameters.",
    "alpha": "alpha : float\n    One minus the confidence level.",
    "eps": """eps : float
    The goal: the whole width of a mean's confidence interval, over that parameter's sd. For a joint
    region, it is the p-th root of the volume, over the spread of the target distribution.""",
    "ignore": f"""ignore : str or list of str
    Kinds of problem that must not block:
{textwrap.indent(textwrap.fill(", ".join(KINDS), 88), "    ")}.""",
    "superchains": """superchains : int or array, optional
    For the nested R-hat: the number of equal, consecutive groups, or a label for each chain.""",
    "options": inspect.cleandoc(Options.__doc__ or "").partition("----------\n")[2],
    "like_draw": "ndarray, DataArray or Dataset",
    "raises": """Raises
------
InputError
    If the draws cannot be read, or an argument is wrong or does not apply to them.""",
} | {
    key: textwrap.fill(paper, 96, initial_indent="- ", subsequent_indent="  ")
    for key, paper in _PAPERS.items()
}


def documented(function: _Function, **extra: str) -> _Function:
    """Replace each ``$name`` in a function's docstring by the shared text, or by the `extra`."""
    if function.__doc__:  # Python's -OO leaves none.
        function.__doc__ = Template(inspect.cleandoc(function.__doc__)).substitute(_SHARED | extra)
    return function
