"""A released import path. Its module only passes names on."""

from mcmcse_dask.statistics import halo

__all__ = ["halo"]
