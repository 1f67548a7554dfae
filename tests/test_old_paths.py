"""Programs that were written against a release keep working."""

import importlib

import numpy as np
import pytest

import mcmcse_dask as mc
from mcmcse_dask import examples


@pytest.mark.parametrize(
    "path",
    [
        "analysis.regions.Region",
        "analysis.result.MCSEResult",
        "api.analysis.analyse",
        "base.files.FileFormat",
        "base.messages.Messages",
        "engine.checkpoint.Checkpoint",
        "engine.statistic.together",
        "estimators.methods.bartlett.BARTLETT",
        "estimators.parts.record.Estimator",
        "estimators.parts.windowed.lag_window",
        "estimators.table.ESTIMATORS",
        "frontend.files.Files",
        "frontend.requests.CovarianceRequest",
        "frontend.requests.Findings",
        "frontend.requests.ReportRequest",
        "frontend.requests.TableRequest",
        "frontend.requests.run_together",
        "kernels.compiled.Floats",
        "kernels.windows.LagWindow",
        "plots.methods.DrawsPlots",
        "reductions.halo.Windowed",
        "results.plots.ResultPlots",
        "results.regions.Region",
        "errors.InputError",
        "errors.ConvergenceWarning",
        "examples.metropolis.metropolis",
        "kernels.windows.WINDOWS",
        "plots.DrawsPlots",
        "plots.ResultPlots",
        "statistics.halo.Windowed",
    ],
)
def test_a_path_that_the_docs_named(path):
    module, _, name = f"mcmcse_dask.{path}".rpartition(".")
    assert getattr(importlib.import_module(module), name)


def test_an_old_path_gives_the_class_in_use(chains):
    assert type(mc.mcse_multi(chains).conf_region()) is mc.analysis.regions.Region


def test_the_first_releases_way_to_add_a_statistic():
    from mcmcse_dask.analysis.job import analyse
    from mcmcse_dask.engine.statistic import Statistic, ask
    from mcmcse_dask.errors import Notes

    class Total(Statistic):
        def block(self, block):
            return block.rows.sum(0)

        def combine(self, left, right):
            return left + right

        def finish(self, partial, part, columns):
            return partial[part]

    def mean(draws):
        return draws.layout.like_draw((yield from ask(draws, Total())) / draws.total)

    tree, notes = examples.var1(), Notes()
    assert np.allclose(analyse(tree, {}, notes, mean)["x"], mc.mcse(tree).est)
    assert notes.messages == ()
