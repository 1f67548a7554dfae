"""The names that the examples in docstrings use, and an empty folder for each to run in."""

import matplotlib
import numpy as np
import pytest

import mcmcse_dask as mc
from mcmcse_dask import examples

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _doctest_setting(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        folder = request.getfixturevalue("tmp_path")
        request.getfixturevalue("monkeypatch").chdir(folder)
        draws = examples.var1()["posterior"].to_dataset()
        doctest_namespace.update(np=np, mc=mc, draws=draws, folder=folder)
