"""A released import path of `jobs.files`."""

from mcmcse_dask.jobs.files import Converted, Files, convert

__all__ = ["Converted", "Files", "convert"]
