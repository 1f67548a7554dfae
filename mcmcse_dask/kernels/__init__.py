"""Arrays in, arrays out. Nothing here knows of Dask, xarray or files."""
