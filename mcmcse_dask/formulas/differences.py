"""Whether two estimates differ by more than their errors, at a level that many such tests share."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from mcmcse_dask.base.arrays import Bools, Floats

POWER = 0.95  # with which a `detectable` difference is found
# The tests get this share of alpha. The rest is left for a false alarm in a run's verdict, and for
# skewed estimates, whose z has a longer tail than Student's t.
_SHARE_OF_ALPHA = 0.5
_ROUNDING = 5e-6  # relative; within it two constants are equal, as one may have only six digits


@dataclass(frozen=True)
class Estimates:
    """Some estimates, with their standard errors and the degrees of freedom of those.

    An exact value has an error of 0. One whose error is NaN cannot be tested.
    """

    value: Floats
    error: Floats
    dof: Floats


@dataclass(frozen=True)
class Differences:
    """Welch's (1947) test of each `difference`, whose `z` is NaN if it cannot be tested.

    `p_value` allows for the number of tests, by Bonferroni's bound. `detectable` is the least true
    difference that is found with the probability `POWER`.
    """

    difference: Floats
    error: Floats
    z: Floats
    p_value: Floats
    differs: Bools
    detectable: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, a: Estimates, b: Estimates, alpha: float, periods: Floats) -> Self:
        """Test `a` against `b`. If none truly differs, the chance to find one is below `alpha`.

        Angles differ by at most half their `periods`, which are infinite for all else.
        """
        difference, error = a.value - b.value, np.hypot(a.error, b.error)
        turns = np.rint(difference / periods)
        difference = np.where(np.isfinite(periods), difference - turns * periods, difference)
        are_exact = error == 0
        are_equal = np.abs(difference) <= _ROUNDING * np.maximum(np.abs(a.value), np.abs(b.value))
        z = np.where(are_exact & are_equal, 0, difference / error)
        # Welch and Satterthwaite's formula, in shares of the variance so that nothing overflows.
        noise = sum(
            np.where(each.error > 0, (each.error / error) ** 4 / each.dof, 0) for each in (a, b)
        )
        dof = np.where(are_exact, np.inf, np.maximum(1 / noise, 1))
        tests = max(int((np.isfinite(z) & ~are_exact).sum()), 1)
        p_value = np.minimum(2 * tests * stdtr(dof, -np.abs(z)), 1)
        level = _SHARE_OF_ALPHA * alpha
        critical = -stdtrit(dof, level / (2 * tests))
        detectable = np.where(np.isnan(z), np.nan, (critical + ndtri(POWER)) * error)
        return cls(difference, error, z, p_value, p_value < level, detectable)
