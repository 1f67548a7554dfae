"""Whether there is memory for a multivariate result, and whether its matrices go in tiles."""

from dask.utils import format_bytes

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.settings import is_automatic, setting
from mcmcse_dask.base.workers import active_client, machine_memory, memory_of
from mcmcse_dask.formulas.tiling import Tiling
from mcmcse_dask.reductions.batch_sums import kept_batches
from mcmcse_dask.reductions.tiles import tiling_for
from mcmcse_dask.run.draws import Draws

# The p × p matrices that are held at once: if they are whole; if they are in tiles; and of those,
# by the process that is given a result.
_WHOLE_MATRICES, _TILED_MATRICES, _MATRICES_IN_RESULT = 10, 6, 5
# Left at "auto", matrix-memory is this share of the memory that there is, but at least so many
# bytes. A matrix that nobody asked for gets no more than those.
_MEMORY_SHARE, _LEAST_ALLOWED = 0.8, 8 << 30
INSTEAD = "Select fewer with var_names, or use mcse or summary, which take them one by one."


class NoJointAnswerError(InputError):
    """These draws allow per-parameter results only."""

    def __init__(self, reason: str, instead: str = "") -> None:
        super().__init__(f"{reason} {instead}".strip())
        self.reason = reason


def _bytes_for(p: int, total: int, matrices: int) -> int:
    """The memory of so many matrices of `p` parameters, and of the batches of `total` draws."""
    return 8 * (matrices * p * p + 2 * p * min(kept_batches(p), total))


def _check(p: int, needed: int, instead: str, asked: bool, on_workers: bool = False) -> None:
    """Refuse a result of `p` parameters that would need too many bytes, here or `on_workers`."""
    allowed = _LEAST_ALLOWED
    if not is_automatic("matrix-memory"):
        allowed = setting("matrix-memory")
    elif asked and needed > allowed:
        client = active_client() if on_workers else None
        of_workers = memory_of(client) if client else 0
        allowed = max(allowed, int(_MEMORY_SHARE * max(machine_memory(), of_workers)))
    if needed > allowed:
        raise NoJointAnswerError(
            f"Too many parameters for a multivariate result: {p:,} would need "
            f"{format_bytes(needed)} of memory, and the setting mcmcse.matrix-memory allows "
            f"{format_bytes(allowed)}.",
            instead,
        )


def checked_tiling(draws: Draws, asked: bool = True, eigenvalues: bool = False) -> Tiling | None:
    """The tiles, if any, of a multivariate result of the `draws`; or a refusal if it is too large.

    `asked` says whether the user asked for that result. For `eigenvalues`, this process must hold
    the matrices whole.
    """
    if eigenvalues:
        _check(draws.width, _bytes_for(draws.width, 0, _WHOLE_MATRICES), INSTEAD, asked)
    tiling = tiling_for(draws)
    needed = _bytes_for(draws.width, draws.total, _TILED_MATRICES if tiling else _WHOLE_MATRICES)
    _check(draws.width, needed, INSTEAD, asked, on_workers=True)
    return tiling


def check_result_memory(p: int) -> None:
    """Refuse a result whose p × p matrices would not fit in this process."""
    _check(p, _bytes_for(p, 0, _MATRICES_IN_RESULT), INSTEAD, asked=True)


def check_matrix_memory(p: int, total: int, instead: str, more_matrices: int) -> None:
    """Refuse a multivariate result whose matrices, held whole, would need too much memory.

    It is for `p` parameters and `total` draws. `more_matrices` counts the p × p matrices that the
    caller holds as well, and `instead` is the advice that the error gives.
    """
    _check(p, _bytes_for(p, total, _WHOLE_MATRICES + more_matrices), instead, asked=True)
