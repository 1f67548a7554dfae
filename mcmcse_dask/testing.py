"""Assertions for the test suite of a sampler or a model."""

from collections.abc import Sequence
from typing import Any, Unpack

from mcmcse_dask.api.agreeing import DEFAULT_ALPHA, agree, check_within
from mcmcse_dask.run.options import Options

__all__ = ["assert_agree"]


def assert_agree(
    x: Any,
    y: Any,
    *,
    within: float | None = None,
    alpha: float = DEFAULT_ALPHA,
    quantiles: float | Sequence[float] = (),
    ignore: str | Sequence[str] = (),
    y_options: Options | None = None,
    **options: Unpack[Options],
) -> None:
    """Fail unless a run agrees with another, or with known values. The arguments are `agree`'s.

    A right sampler is said to differ with a chance below `alpha`. It also fails if its run is not
    found sound, which befalls about one sound run in 600.

    Parameters
    ----------
    within : float, optional
        Also fail unless a difference of so many sds would have been found, 95% of the time.
        Without it, a test can pass by having few draws.

    Raises
    ------
    AssertionError
        It shows the worst rows. A known value that could not be tested is a failure too.

    Examples
    --------
    >>> assert_agree(draws, {"mean": 0, "sd": 1}, within=0.2)
    """
    __tracebackhide__ = True  # pytest then points at the caller.
    check_within(within)
    agreement = agree(
        x, y, alpha=alpha, quantiles=quantiles, ignore=ignore, y_options=y_options, **options
    )
    if not agreement.ok:
        raise AssertionError(str(agreement))
    if shortfall := agreement.shortfall(within):
        raise AssertionError(f"{shortfall}\n{agreement}")
