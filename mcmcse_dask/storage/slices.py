"""Which chunks a slice touches."""

from bisect import bisect_right
from collections.abc import Sequence

# A chunk's number, what to take from it, and where that goes.
Cell = tuple[int, slice, slice]


def _cell(wanted: range, number: int, start: int, stop: int) -> list[Cell]:
    first, last = (-((wanted.start - edge) // wanted.step) for edge in (start, stop))
    place = slice(max(first, 0), min(last, len(wanted)))
    inside = wanted[place]
    return (
        [(number, slice(inside[0] - start, inside[-1] - start + 1, wanted.step), place)]
        if inside
        else []
    )


def cells(part: slice, size: int, chunk: int) -> list[Cell]:
    """Along an axis of equal chunks."""
    wanted = range(size)[part]
    numbers = range(wanted[0] // chunk, wanted[-1] // chunk + 1) if wanted else ()
    return [cell for i in numbers for cell in _cell(wanted, i, i * chunk, (i + 1) * chunk)]


def uneven_cells(part: slice, edges: Sequence[int]) -> list[Cell]:
    wanted = range(edges[-1])[part]
    numbers = range(bisect_right(edges, wanted[0]) - 1, bisect_right(edges, wanted[-1]))
    return [cell for i in numbers for cell in _cell(wanted, i, edges[i], edges[i + 1])]
