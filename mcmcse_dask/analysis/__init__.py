"""Released import paths. Each module only passes names on."""

from mcmcse_dask.analysis import job, regions, result

__all__ = ["job", "regions", "result"]
