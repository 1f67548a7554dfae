"""The names that the examples in docstrings use."""

import matplotlib
import numpy as np
import pytest

import mcmcse_dask as mc
from mcmcse_dask import examples

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _doctest_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        draws = examples.var1()["posterior"].to_dataset()
        doctest_namespace.update(
            np=np, mc=mc, draws=draws, folder=request.getfixturevalue("tmp_path")
        )
