"""Reading only what is new in a file or a store that a sampler is still writing."""

import os
from collections.abc import Iterator

from mcmcse_dask.base.errors import InputError, reading
from mcmcse_dask.online.follower import Follower, Piece, RewrittenError
from mcmcse_dask.online.growing_store import follow_store
from mcmcse_dask.online.growing_text import follow_text
from mcmcse_dask.online.walkers import follow_walkers
from mcmcse_dask.readers.formats.detection import ROW_FORMATS, detect, is_hdf5
from mcmcse_dask.storage.location import Location
from mcmcse_dask.storage.text import NoDrawsError


def _is_empty(location: Location) -> bool:
    """Whether this is a local file to which nothing has been written."""
    return location.local and os.path.isfile(location.url) and not os.path.getsize(location.url)


def follow(follower: Follower, format: str | None) -> Iterator[Piece]:
    """Yield the new draws at `follower.location`. With no `format`, the content decides.

    Whenever a piece is yielded, `follower.place` is just past it. If draws that were read before
    have changed or gone, this raises `RewrittenError`.
    """
    location = follower.location
    try:
        if _is_empty(location):  # Its format could change between one look and the next.
            raise NoDrawsError(f"{location} is empty.")
        if format == "emcee" or (format is None and is_hdf5(location)):
            yield from follow_walkers(follower)
            return
        format = format or detect(location)
        if format != "zarr" and format not in ROW_FORMATS:
            raise InputError(
                f"{location} is {format}, which cannot be followed. Use zarr, emcee's "
                "HDF5 or row-wise text."
            )
        with reading(location):
            yield from follow_store(follower) if format == "zarr" else follow_text(follower, format)
    except NoDrawsError:
        if follower.place:
            raise RewrittenError(str(location)) from None
        follower.silent = f"{location} has no draws yet."
