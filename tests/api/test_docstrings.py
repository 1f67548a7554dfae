"""`help()` on a public function says all that there is to say."""

import inspect
import re

import pytest

import mcmcse_dask as mc
from mcmcse_dask.plots import DrawsPlots

FUNCTIONS = [f for name in mc.__all__ if inspect.isfunction(f := getattr(mc, name))]
PLOTS = [f for name, f in vars(DrawsPlots).items() if not name.startswith("_")]


@pytest.mark.parametrize("function", FUNCTIONS + PLOTS, ids=lambda f: f.__qualname__)
def test_every_argument_is_described(function):
    text, names = inspect.getdoc(function), set(inspect.signature(function).parameters)
    if "options" in names:
        names |= set(mc.Options.__annotations__)
    entries = re.findall(r"^(\w[\w, ]*)(?: :.*)?\n    \S", text, re.MULTILINE)
    assert names - {"self", "options"} <= {name for entry in entries for name in entry.split(", ")}
    cites = function in FUNCTIONS and function not in (
        mc.open_draws,
        mc.open_run,
        mc.run_job,
        mc.load_result,
    )
    for section in ("Returns", "Examples", *["References"] * cites):
        assert f"\n{section}\n---" in text
