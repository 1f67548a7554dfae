"""Values that are known exactly, which `agree` can take in the place of a second run."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.matching import in_order_of
from mcmcse_dask.run.variables import Shape

_QUANTILE = re.compile(r"q(\d+(\.\d+)?)")


def share_in(statistic: Any) -> float | None:
    """The probability of the quantile that a key names, as 0.025 and "q2.5" do; or else None."""
    if isinstance(statistic, Real):
        return float(statistic)
    match = _QUANTILE.fullmatch(statistic) if isinstance(statistic, str) else None
    return float(match[1]) / 100 if match else None


def are_known_values(y: Any, variables: set[str]) -> bool:
    """Whether `y` holds known values, rather than draws of some `variables` named mean and sd."""
    if not isinstance(y, dict) or not y:
        return False
    if others := [key for key in y if key not in ("mean", "sd") and share_in(key) is None]:
        by_statistic = any(isinstance(y.get(name), Mapping) for name in ("mean", "sd"))
        if by_statistic or all(map(_is_numbers, y.values())):
            raise InputError(
                f'y has the key {others[0]!r}, but known values go by "mean", "sd" or a quantile '
                'such as "q50", as in {"mean": {"mu": 0}, "sd": {"mu": 1}}.'
            )
        return False
    could_be_draws = all(not isinstance(each, Mapping | Real) for each in y.values())
    return not (could_be_draws and set(y) <= variables)


def _is_numbers(value: Any) -> bool:
    """Whether a `value` is one number, or a mapping to such, and so holds no draws."""
    members = value.values() if isinstance(value, dict) else [value]
    return all(isinstance(member, Real) for member in members)


def by_label(given: Any, layout: Layout, statistic: str) -> pd.Series:
    """The `given` values of one `statistic`, by the labels of the parameters in a `layout`.

    They are by label, or by variable with a number or an array for its elements. A number or an
    array alone is for all the parameters. Labels that the layout lacks are kept.
    """
    shapes = {shape.name: shape for shape in layout.shapes}
    if not isinstance(given, Mapping | pd.Series):
        whole = layout.shapes[0] if len(shapes) == 1 else Shape("y", {"parameter": layout.width})
        return pd.Series(_for_elements(given, whole, statistic), layout.labels)
    if not len(given):
        raise InputError(f"The known values have none for {statistic!r}.")
    values: dict[str, float] = {}
    for key, value in given.items():
        shape = shapes.get(key) or _shape_like(str(key), value)
        values |= zip(shape.labels(), _for_elements(value, shape, statistic), strict=True)
    return pd.Series(values, dtype=float)


def _shape_like(name: str, value: Any) -> Shape:
    """The shape of a `value` that is not for one of the run's variables."""
    return Shape(name, dict(enumerate(np.asarray(value, object).shape)))


def _for_elements(value: Any, shape: Shape, statistic: str) -> Floats:
    """A number, or an array in the `shape` of a variable, as a value for each of its elements."""
    sizes = tuple(shape.sizes.values())
    try:
        values = np.asarray(in_order_of(value, shape), np.float64)
    except (KeyError, TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), sizes) or not np.isfinite(values).all():
        raise InputError(
            f"The known {statistic} of {shape.name} must be a finite number"
            + (f", or an array of shape {sizes} with its labels or none." if sizes else ".")
        )
    return np.broadcast_to(values, sizes).ravel()
