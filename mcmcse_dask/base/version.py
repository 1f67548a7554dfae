__version__ = "0.1.0"


def versions() -> dict[str, str]:
    """The versions of this package, Python and the libraries that a result depends on, by name."""
    from importlib.metadata import version
    from platform import python_version

    libraries = {name: version(name) for name in ("numpy", "scipy", "dask", "xarray", "zarr")}
    return {"mcmcse-dask": __version__, "python": python_version(), **libraries}
