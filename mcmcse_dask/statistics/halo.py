"""A released import path."""

from mcmcse_dask.reductions.halo import Series, Windowed

__all__ = ["Series", "Windowed"]
