"""A released import path."""

from mcmcse_dask.results.regions import Region

__all__ = ["Region"]
