__version__ = "0.1.0"


def versions() -> dict[str, str]:
    """Those that a result depends on."""
    from importlib.metadata import version
    from platform import python_version

    own = {"mcmcse-dask": __version__, "python": python_version()}
    return own | {name: version(name) for name in ("numpy", "scipy", "dask", "xarray", "zarr")}
