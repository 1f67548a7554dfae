"""A released import path."""

from mcmcse_dask.api.analysis import analyse

__all__ = ["analyse"]
