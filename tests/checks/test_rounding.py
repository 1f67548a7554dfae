"""Parameters that were saved with too few digits."""

import numpy as np
import pytest

import mcmcse_dask as mc
from benchmarks.runs import stationary
from tests.support import kinds_in

Z = stationary(np.random.default_rng(0), 0.3, 4, 2000, 1)


def with_digits(x, digits=6):
    return np.char.mod(f"%.{digits}g", x).astype(float)


@pytest.mark.parametrize(
    "x",
    [
        with_digits(2459002 + 1.5 * Z),
        with_digits(-0.00123456 + 4e-9 * Z),
        with_digits(59000.52 + 0.03 * Z),
        (3e8 + 12 * Z).astype(np.float32),
    ],
    ids=["a date", "small", "tenths", "float32"],
)
def test_too_few_digits_block_the_run(x):
    verdict = mc.diagnose(np.dstack([Z[::-1], x]))
    [problem] = verdict.problems
    assert (verdict.ok, problem.kind, problem.parameters) == (False, "rounding", ("x[1]",))
    monitor = mc.Monitor()
    monitor.update(np.dstack([Z[::-1], x]))
    assert monitor.diagnose().problems == verdict.problems


@pytest.mark.parametrize(
    "x",
    [
        2459002 + 1.5 * Z,
        with_digits(2459002 + 1.5 * Z, 9),
        with_digits(2459002 + 30 * Z),
        Z > 1,
        np.round(0.4 * Z + 3),
        np.round(0.5 * Z + 1891),
        np.round(0.5 * Z + 5_000_000),
        np.round(Z / 2) / 10,
        1000 * np.round(Z / 2 + 5),
        10_000 + 10 * (Z > 0.5),
        with_digits(1 - 2e-7 * np.exp(Z)),
    ],
    ids=[
        "exact",
        "nine",
        "wide",
        "event",
        "count",
        "year",
        "total",
        "grid",
        "thousands",
        "tens",
        "certain",
    ],
)
def test_enough_digits_and_discrete_parameters_pass(x):
    assert "rounding" not in kinds_in(x)
