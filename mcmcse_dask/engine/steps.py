"""What the tasks of a pass do: read, merge, cut and finish."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmcse_dask.base.workers import naming_the_worker
from mcmcse_dask.engine.fused import Fused
from mcmcse_dask.engine.nested import Sized
from mcmcse_dask.engine.plan import Portion
from mcmcse_dask.engine.reading import ChunkKey, Reader
from mcmcse_dask.engine.statistic import Resident
from mcmcse_dask.kernels.compiled import working_on


@dataclass(frozen=True)
class Keys:
    """Dask keys wrapped as a plain value, so that no scheduler takes them for dependencies."""

    names: list[ChunkKey]


# Degenerate columns overflow and divide by zero by design; the analyses report them by name.
@np.errstate(all="ignore")
def read(fused: Fused, reader: Reader, portions: list[Portion], keys: Keys, *chunks: Any) -> Sized:
    """The task that reads some `portions`, and returns each statistic's partial result for them.

    `chunks` are the computed chunks of any Dask arrays, in the order of `keys`.
    """
    chunks_by_key = dict(zip(keys.names, chunks, strict=True))
    with naming_the_worker(), working_on(fused.workload):
        blocks = reader.blocks(portions, chunks_by_key, fused.takes_float32)
        return Sized(fused.folded(map(fused.block, blocks)))


@np.errstate(all="ignore")
def combine(fused: Fused, *partials: Sized) -> Sized:
    """The task that merges the partial results of consecutive draws."""
    with working_on(fused.workload):
        return Sized(fused.folded(each.value for each in partials))


def select(partials: Sized, places: Sequence[int]) -> Sized:
    """The task that takes the partial results of only the statistics at these `places`."""
    return Sized({place: partials.value[place] for place in places})


@np.errstate(all="ignore")
def finish(fused: Fused, place: int, whole: Sized, part: slice, columns: slice) -> Sized:
    """The task that finishes the statistic at one `place`, as in `Statistic.finish`."""
    with working_on(fused.workload):
        return Sized(fused.finished({place: whole.value[place]}, part, columns))


def cut(fused: Fused, places: Sequence[int], bundle: Sized, parts: list[slice]) -> list[Sized]:
    """The task that cuts the partial results at some `places` of a `bundle` into these `parts`."""
    by_place = [fused.statistics[place].cut(bundle.value[place], parts) for place in places]
    return [Sized(dict(zip(places, pieces, strict=True))) for pieces in zip(*by_place, strict=True)]


@np.errstate(all="ignore")
def finish_pieces(fused: Fused, columns: slice, *pieces: Sized) -> Sized:
    """The task that merges the `pieces` of some `columns`, one of each bundle, and finishes."""
    with working_on(fused.workload):
        partials = fused.folded(piece.value for piece in pieces)
        return Sized(fused.finished(partials, slice(0, columns.stop - columns.start), columns))


def array_of(results: Sized, index: int) -> Any:
    """The task that takes the array of the `Resident` at this `index` of some `results`."""
    return results.value[index].arrays[0]


def without_arrays(results: Sized) -> Sized:
    """The task that leaves out the array of each `Resident` among some `results`."""
    return Sized(
        [replace(each, arrays=[]) if isinstance(each, Resident) else each for each in results.value]
    )
