"""What `dims=` means: which axes hold the chains and the draws."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.run.roles import CHAIN_DIMS, DRAW_DIMS, PARAMETER_DIMS

Dims = Sequence[Any] | None

_USAGE = "For labelled data, dims= takes the names that stand for (chain, draw), or for (draw,)."
# With at most this many draws, and ten times as many on another axis, the two may be swapped.
FEW_DRAWS = 64


def axis_names(dims: Sequence[Any], ndim: int) -> list[Any]:
    """The name that `dims` gives each of a bare array's `ndim` axes, or None if it gives none.

    The unnamed axes are where `dims` has ``...``, or else at the end.
    """
    names = listed(dims)
    unnamed_at = names.index(...) if ... in names else len(names)
    given = [name for name in names if name is not ...]
    if len(given) > ndim or given.count("draw") != 1 or given.count("chain") > 1:
        raise InputError(
            f'dims={dims!r} must name "draw" once, "chain" at most once, and no more than the '
            f"array's {ndim} axes."
        )
    return given[:unnamed_at] + [None] * (ndim - len(given)) + given[unnamed_at:]


def axes_of(names: Sequence[Any], chain: Hashable, draw: Hashable) -> tuple[int | None, ...]:
    """The places among `names` of the chain, the draw, and then the rest, for `Stored.axes`.

    The first is None if there is no chain axis.
    """
    rest = [axis for axis, name in enumerate(names) if name not in (chain, draw)]
    return (names.index(chain) if chain in names else None, names.index(draw), *rest)


def listed(dims: Dims) -> list[Any]:
    """The option `dims` as a list, whether it is None, one name or several."""
    return [dims] if isinstance(dims, str) else list(dims or ())


def named(dims: Dims) -> list[Any]:
    """The names in the option `dims`, without any ``...``."""
    return [name for name in listed(dims) if name is not ...]


def _among(name: Hashable, words: set[str]) -> bool:
    """Whether a dimension's name is one of `words`, in any case, and with or without a last s."""
    return str(name).lower().removesuffix("s") in words


def sample_dims(dims: Dims, sizes: Mapping[Hashable, int]) -> tuple[Hashable, Hashable]:
    """The names of the (chain, draw) dimensions of labelled data, from the option `dims`.

    `sizes` has the data's dimensions. The chain's need not be among them, unless it was renamed.
    """
    names = named(dims)
    chain, draw = _beside_draw(names) if "draw" in names or not names else _renamed(names)
    if chain == draw:
        raise InputError(f"dims={dims!r} names {draw!r} twice. {_USAGE}")
    needed = [
        draw,
        *(name for name in names if name != "chain" and not _among(name, PARAMETER_DIMS)),
    ]
    if stray := [name for name in needed if name not in sizes]:
        raise InputError(f"Found no dimension {stray[0]!r} among ({listing(sizes)}). {_USAGE}")
    unfamiliar = not (_among(chain, CHAIN_DIMS) or _among(draw, DRAW_DIMS))
    if unfamiliar and len(sizes) == 2 and sizes[chain] > sizes[draw]:
        raise InputError(
            f"dims={dims!r} would make {sizes[chain]:,} chains of {sizes[draw]:,} draws. {_USAGE} "
            f"For one chain, pass dims=({chain!r},); for that many, rename them chain and draw."
        )
    return chain, draw


def _beside_draw(names: list[Any]) -> tuple[Hashable, Hashable]:
    """The names of the (chain, draw) dimensions, where `names` are none, or include "draw".

    "draw" keeps its meaning wherever it stands. The chain is "chain" if that is named; or else a
    word such as "walker"; or else the first of a pair that ends in "draw".
    """
    chains = [name for name in names if _among(name, CHAIN_DIMS)]
    if names[1:] == ["draw"] and not _among(names[0], PARAMETER_DIMS):
        chains.append(names[0])
    if "chain" in names or not chains:
        return "chain", "draw"
    return chains[0], "draw"


def _renamed(names: list[Any]) -> tuple[Hashable, Hashable]:
    """The names of the (chain, draw) dimensions, where the draws are not called "draw".

    `names` are (chain, draw), (draw,) or (draw, "chain"). Ones that look swapped are refused.
    """
    if len(names) == 1 or names[1:] == ["chain"]:
        names = ["chain", names[0]]
    if (
        len(names) > 2
        or _among(names[0], DRAW_DIMS | PARAMETER_DIMS)
        or _among(names[1], CHAIN_DIMS | PARAMETER_DIMS)
    ):
        raise InputError(f"dims={tuple(names)!r} does not look like (chain, draw). {_USAGE}")
    return names[0], names[1]


def check_rows_are_draws(dims: Dims, chains: int, what: object) -> None:
    """Refuse a `dims` that contradicts the table `what`, which has a row for each draw.

    A table's axes are fixed, so `dims` may only restate them. `chains` is how many it has.
    """
    names = named(dims)
    one_chain = names[:1] == ["draw"] and "chain" not in names
    stacked = names[:2] == ["chain", "draw"] and (chains > 1 or len(dims or ()) > 2)
    if names and not (one_chain or stacked):
        raise InputError(
            f"dims={dims!r} cannot apply to {what}, which has a row for each draw. To mark the "
            "chains, add a column `chain`."
        )


def looks_swapped(chains: int, draws: int) -> bool:
    """Whether there are so many chains, of so few draws, that the two axes may be mixed up."""
    return draws <= FEW_DRAWS and chains >= 10 * max(draws, 10)


def sample_axes(dims: Sequence[Any], ndim: int, name: str) -> list[Any]:
    """For each of the `ndim` axes of the bare array `name`: "chain", "draw" or None, by `dims`.

    `dims` serves several arrays, so it may name more parameter axes than this one has.
    """
    given = listed(dims)
    while len(named(given)) > ndim and given[-1] not in ("chain", "draw"):
        given.pop()
    try:
        return [axis if axis in ("chain", "draw") else None for axis in axis_names(given, ndim)]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
