"""A released import path."""

from mcmcse_dask.api.loading import load_result
from mcmcse_dask.results.result import MCSEResult

__all__ = ["MCSEResult", "load_result"]
