"""Plots of draws and of results. They need matplotlib, which is imported only to draw."""

from mcmcse_dask.plots.methods import DrawsPlots
from mcmcse_dask.results.plots import ResultPlots

__all__ = ["DrawsPlots", "ResultPlots"]
