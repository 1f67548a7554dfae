"""Reading the new draws of a zarr store, whose arrays a sampler fills chunk by chunk."""

from collections.abc import Iterator

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.online.follower import Follower, NewRows, Piece, RewrittenError, digest
from mcmcse_dask.online.sampler_rows import sampler_rows
from mcmcse_dask.online.written import written_rows, written_statistics
from mcmcse_dask.readers.opening import open_files
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import ReadOptions
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.variables import Variable
from mcmcse_dask.run.weights import refuse_weights
from mcmcse_dask.storage.text import NoDrawsError


def follow_store(follower: Follower) -> Iterator[Piece]:
    """Yield a zarr store's new draws, and move `follower.place` past each piece.

    A store that is being set up or rearranged is no error: `follower.silent` then says so.
    """
    run = _open_store(follower)
    if run is None:
        return
    try:
        unconfirmed = not follower.place
        for piece in _follow_chains(follower, read_run(run, follower.options)):
            # It may have been opened before its writer had made all its arrays and labels.
            if unconfirmed and _parameter_labels(_open_store(follower)) != _parameter_labels(run):
                follower.place.clear()
                follower.silent = f"{follower.location} is still being set up."
                return
            unconfirmed = False
            yield piece
    except InputError:
        # It may have been rewritten during the read, as PyMC does at the end.
        reopened = _open_store(follower)
        if reopened and _warm_up_lengths(reopened) == _warm_up_lengths(run):
            raise
        follower.silent = follower.silent or f"{follower.location} changed as it was read."


def _open_store(follower: Follower) -> Run | None:
    """The run in the zarr store as it is now; or None, with the reason in `follower.silent`."""
    location, options = follower.location, follower.options
    group = options.get("group", "posterior")
    try:
        run = open_files([location.url], group, "zarr", ReadOptions.of(options), location.options)
        if not run.variables:
            raise NoDrawsError(f"{location} has no draws yet.")
    except InputError as error:  # A writer makes its groups and arrays one by one.
        follower.silent = str(error)
        return None
    return run


def _follow_chains(follower: Follower, run: Run) -> Iterator[Piece]:
    """Yield the new draws of each chain in turn, unless chains have gone or variables changed."""
    refuse_weights(run, "watch")
    if run.from_table or (follower.options.get("interleaved") or 1) > 1:
        raise InputError(
            f"watch cannot rearrange the draws of a store, as it must see which are written. Give "
            f"{follower.location} an axis for its chains."
        )
    shortest_array = min(variable.stored.shape[1] for variable in run.variables)
    view = Draws.of(run).window(0, shortest_array)
    if follower.place and (
        len(follower.place) > view.chains
        or any(place["labels"] != _layout_digest(view) for place in follower.place.values())
    ):
        raise RewrittenError(str(follower.location))
    for chain in range(view.chains):
        yield from _follow_chain(follower, view, run.variables, chain)


def _follow_chain(
    follower: Follower, view: Draws, variables: list[Variable], chain: int
) -> Iterator[Piece]:
    """Yield one chain's new draws, as far as all its variables and statistics are written.

    The chain's entry in `follower.place` holds the `count` of draws read, and digests of the first
    and last of them (`edges`) and of the variables (`labels`), by which a rewrite is detected.
    """
    place = follower.place.get(str(chain), {"count": 0})
    count = place["count"]
    while True:
        rows = next(view.window(count, view.length).ranges.rows(chain), None)
        # Checked after the read, so that a rewrite during it is seen too.
        if count and [_row_digest(view, chain, at) for at in (0, count - 1)] != place["edges"]:
            raise RewrittenError(str(follower.location))
        if rows is None:
            break
        ends = written_rows(rows, variables)
        statistics = sampler_rows(view.window(count, count + len(rows)), chain)
        ready = min(*ends, written_statistics(statistics, len(rows), view))
        if not ready:
            behind = [each.shape.name for each, end in zip(variables, ends, strict=True) if not end]
            if 0 < len(behind) < len(variables):
                follower.stalled = (
                    f"{follower.location}: {listing(behind)} has no value at draw {count:,} of "
                    f"chain {chain}. If it never will, leave it out with --var-names."
                )
            break
        first_digest = place["edges"][0] if count else digest(rows[0].tobytes())
        edges = [first_digest, digest(rows[ready - 1].tobytes())]
        count += ready
        place = {"count": count, "edges": edges, "labels": _layout_digest(view)}
        follower.place[str(chain)] = place
        statistics = None if statistics is None else statistics[:ready]
        yield Piece([NewRows(str(chain), rows[:ready], statistics)], view)
    if not count:
        follower.silent = f"{follower.location}: chain {chain} has no draws yet."


def _parameter_labels(run: Run | None) -> list[list[str]] | None:
    """For each variable, the labels of its parameters; or None if there is no run."""
    return None if run is None else [variable.shape.labels() for variable in run.variables]


def _warm_up_lengths(run: Run) -> list[tuple[str, int]]:
    """Each variable's name, and the number of warm-up draws that are still in its array."""
    return [
        (variable.shape.name, getattr(variable.stored.array, "skip", 0))
        for variable in run.variables
    ]


def _layout_digest(view: Draws) -> str:
    """A digest of the variables' names and widths."""
    return digest(repr([(shape.name, shape.width) for shape in view.layout.shapes]).encode())


def _row_digest(view: Draws, chain: int, draw: int) -> str:
    """A digest of one draw of one chain, which is read afresh from the store."""
    blocks = view.window(draw, draw + 1).ranges.rows(chain)
    return digest(b"".join(rows.tobytes() for rows in blocks))
