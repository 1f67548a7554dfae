"""The batch size."""

from numbers import Integral
from typing import Any, Unpack

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import too_short
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.table import KINDS
from mcmcse_dask.checks.warnings import measure_for, warn_problems
from mcmcse_dask.engine.statistic import Analysis, known
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.parts.batch_size import choose_sizes, fixed_size
from mcmcse_dask.estimators.parts.fitted_size import YULE_WALKER, Fitting
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import RULES
from mcmcse_dask.estimators.table import WINDOWED
from mcmcse_dask.formulas.fits import FITS
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options


def _fitting(rule: str, order: int | None, fit: str, weights: Any) -> Fitting:
    """Check the arguments of `batch_size`, and return how its autoregressions are to be fitted."""
    if rule not in tuple(RULES):
        raise unknown("rule", rule, RULES)
    if fit not in (YULE_WALKER, *FITS):
        raise unknown("fit", fit, (YULE_WALKER, *FITS))
    if order is not None and (not isinstance(order, Integral) or order < 0):
        raise InputError(f"order must be a whole number, at least 0, not {order!r}.")
    fitting = Fitting(order, fit, weights)
    if (RULES[rule].root or RULES[rule].like_r) and not (fitting.default and weights is None):
        raise InputError(f'rule={rule!r} takes no order, fit or weights. Use "liu" or "andrews".')
    return fitting


@documented
def batch_size(
    x: Any,
    *,
    method: str = "bm",
    rule: str = "auto",
    order: int | None = None,
    fit: str = "yule-walker",
    weights: Any = None,
    **options: Unpack[Options],
) -> int:
    """The batch size, or bandwidth, for all the parameters together.

    Parameters
    ----------
    $x
    $window
    rule : {"auto", "liu", "andrews", "mcmcse", "sqroot", "cuberoot"}
        Only ``"auto"`` is free of units and sees a slow mode under fast noise.
    order : int, optional
        The order of each autoregression; by default AIC picks it.
    fit : {"yule-walker", "burg", "ols", "mle"}
        The last three fit the last 50,000 draws, shared among the chains. With `order` or `fit`,
        ``"auto"`` fits the draws alone, and not their coarser means as well.
    weights : array, optional
        How much each parameter counts.
    $options

    Returns
    -------
    int
        What `mcse_multi` would take as `size`.

    $raises

    References
    ----------
    $andrews
    $liu

    Examples
    --------
    >>> batch_size(draws, rule="sqroot")
    100
    """
    messages = Messages()
    fitting = _fitting(rule, order, fit, weights)
    spec = choose_estimator(messages, WINDOWED, method, rule, strict=options.get("strict", True))

    def question(draws: Draws) -> Analysis[int]:
        if order is not None and order >= draws.length:
            raise InputError(f"order={order} needs more than the {draws.length} draws of a chain.")
        if RULES[rule].root:
            return (yield from known(fixed_size(spec, draws, messages)))
        joint = spec.automatic and draws.total > draws.width
        first_pass = yield from read_first_pass(
            draws, spec.r, joint=joint, measure=measure_for(draws)
        )
        warn_problems(Evidence(first_pass), messages, KINDS.keys() - {too_short.KIND})
        chosen = yield from choose_sizes(first_pass, spec, messages, True, fitting)
        return int(chosen.size[0])  # All the parameters share one.

    return analyse(x, options, messages, question)
