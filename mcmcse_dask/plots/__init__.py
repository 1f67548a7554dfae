"""Plots of draws and of results. They need matplotlib, which is imported only to draw."""

from mcmcse_dask.plots.joint import ResultPlots
from mcmcse_dask.plots.methods import DrawsPlots

__all__ = ["DrawsPlots", "ResultPlots"]
