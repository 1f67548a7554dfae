"""Whether the pieces of ``join="draws"`` each hold some draws, or just one."""

from collections.abc import Sequence

from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.run.axes import named
from mcmcse_dask.run.options import ReadOptions

# So many vectors are single draws, however long. From a tenth as many, that is in doubt.
_MANY_PIECES = 100


def are_single_draws(
    shapes: Sequence[Sequence[tuple[int, ...]]], count: int, how: ReadOptions, messages: Messages
) -> bool:
    """Whether `count` pieces have no axis of draws. `shapes` are those of the arrays in a few.

    `dims` decides, by whether it names "draw". Without it, the shapes do.
    """
    if how.dims:
        return "draw" not in named(how.dims)
    first, *others = shapes
    if not first or any(other != first for other in others):
        return False
    with_axes = [shape for shape in first if shape]
    if len({shape[0] for shape in with_axes}) != 1:
        return True  # The arrays share no axis that could be that of the draws.
    are_columns = len(first) > 1 and len(with_axes) == len(first)
    has_a_matrix = any(len(shape) > 1 for shape in with_axes)
    if are_columns or has_a_matrix:
        return False
    (length,) = with_axes[0]
    are_single = count >= _MANY_PIECES or count > length
    if are_single:
        messages.add_reading(
            f'each piece as one draw of {length:,} values; if those are draws, pass dims=("draw",)'
        )
    elif count >= _MANY_PIECES / 10:
        messages.add(
            f"Each piece is read as {length:,} draws of one parameter. If it is one draw of a "
            'vector, pass dims=("parameter",).',
            InputWarning,
        )
    return are_single
