"""The ``mcmcse`` command.

It is a package of its own because importing `mcmcse_dask` loads xarray and Dask, and ``--help``
should not wait for them. Only `app`, `options` and `streams` are imported before a command runs.
"""

from mcmcse_cli.app import main

__all__ = ["main"]
