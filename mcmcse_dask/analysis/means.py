"""The error of each parameter's mean, and its effective sample size."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.recipe import PER_PARAMETER, LugsailSpec, Recipe, Size
from mcmcse_dask.analysis.result import MCSEResult
from mcmcse_dask.analysis.surveyed import Surveyed, examine
from mcmcse_dask.analysis.variances import Variances, variances
from mcmcse_dask.draws.layout import LikeDraw
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.errors import Notes
from mcmcse_dask.kernels.compiled import Floats


def mean_errors(draws: Draws, recipe: Recipe, notes: Notes) -> Analysis[tuple[Surveyed, Variances]]:
    surveyed = yield from examine(draws, notes, recipe.r)
    return surveyed, (yield from variances(surveyed, recipe, notes))


def standard_error(surveyed: Surveyed, tau: Floats) -> Floats:
    return np.asarray(surveyed.sd * np.sqrt(tau / surveyed.draws.total))


def separate_result(
    surveyed: Surveyed,
    recipe: Recipe,
    notes: Notes,
    found: Variances,
    estimates: tuple[Floats, Floats] | None = None,
    leading: dict[str, Any] | None = None,
) -> MCSEResult:
    """A result without Σ. `estimates` are est and se, if not the mean's; `leading` their axes."""
    draws = surveyed.draws
    est, se = estimates or (surveyed.mean, standard_error(surveyed, found.tau))
    template = xr.DataArray(
        est, {**(leading or {}), "parameter": draws.layout.labels}, [*(leading or {}), "parameter"]
    )

    def labelled(name: str, values: Any) -> xr.DataArray:
        array = template.copy(deep=False, data=np.broadcast_to(values, est.shape).copy())
        array.name = name
        return array

    def shared(name: str, values: Any) -> Any:
        distinct = np.unique(values[..., surveyed.usable] if surveyed.usable.any() else values)
        return distinct.item() if len(distinct) == 1 else labelled(name, values)

    columns: dict[str, Any] = {
        "est": est,
        "se": se,
        "sd": surveyed.sd,
        "ess": draws.total / found.tau,
        "dof": found.dof,
    }
    c = np.nan_to_num(found.c)
    columns = {name: labelled(name, values) for name, values in columns.items()}
    return MCSEResult(
        **columns,
        cov=None,
        sample_cov=None,
        size=shared("size", found.size),
        nsim=draws.total,
        nchains=draws.chains,
        method=recipe.method,
        lugsail=(recipe.lugsail.r, shared("lugsail_c", c)) if c.any() else None,
        adjusted=found.adjusted,
        messages=notes.messages,
        _layout=draws.layout,
    )


def _recipe(
    notes: Notes, method: str, size: Size, lugsail: LugsailSpec, options: Options
) -> Recipe:
    return Recipe.parse(
        notes, PER_PARAMETER, method, size, lugsail, strict=options.get("strict", True)
    )


def mcse(
    x: Any,
    *,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    **options: Unpack[Options],
) -> MCSEResult:
    """The mean of each parameter, with its Monte Carlo standard error. No p × p matrix is formed.

    Parameters
    ----------
    x : draws
        An array, a list of chains, a DataFrame, an xarray or ArviZ object, or what `open_draws`
        takes. A bare array is (draw,), (draw, parameter) or (chain, draw, ...).
    method : str
        ``"bm"``, ``"obm"``, ``"bartlett"``, ``"tukey"``, ``"parzen"``, ``"qs"``, ``"initseq"``
        or ``"ar"``. The last two miss a faint slow mode, and ``"initseq"`` assumes a reversible
        chain.
    size : int or str
        The batch size, or a rule of `batch_size`. A rule gives each parameter its own.
    lugsail : str, (r, c) or None
        ``"over"``, ``"zero"`` or ``"adaptive"``; ``"auto"`` is ``"over"`` from a size of 6.
    **options
        See `Options`.

    Examples
    --------
    >>> fit = mcse(draws)
    >>> bool((abs(fit.est) < 4 * fit.se).all())
    True
    """
    notes = Notes()
    recipe = _recipe(notes, method, size, lugsail, options)

    def question(draws: Draws) -> Analysis[MCSEResult]:
        surveyed, found = yield from mean_errors(draws, recipe, notes)
        return separate_result(surveyed, recipe, notes, found)

    return analyse(x, options, notes, question)


def ess(
    x: Any,
    *,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    **options: Unpack[Options],
) -> LikeDraw:
    """The effective sample size of each parameter's mean, shaped like one draw.

    The arguments are those of `mcse`. Antithetic chains can have more than they have draws.

    Examples
    --------
    >>> ess(draws)["x"].shape
    (3,)
    """
    notes = Notes()
    recipe = _recipe(notes, method, size, lugsail, options)

    def question(draws: Draws) -> Analysis[LikeDraw]:
        _, found = yield from mean_errors(draws, recipe, notes)
        return draws.layout.like_draw(draws.total / found.tau)

    return analyse(x, options, notes, question)


def autocorr_time(
    x: Any,
    *,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    **options: Unpack[Options],
) -> LikeDraw:
    """How many draws are worth one independent draw, shaped like one draw.

    The arguments are those of `mcse`.

    Examples
    --------
    >>> bool(autocorr_time(draws)["x"].min() > 1)
    True
    """
    notes = Notes()
    recipe = _recipe(notes, method, size, lugsail, options)

    def question(draws: Draws) -> Analysis[LikeDraw]:
        _, found = yield from mean_errors(draws, recipe, notes)
        return draws.layout.like_draw(found.tau)

    return analyse(x, options, notes, question)
