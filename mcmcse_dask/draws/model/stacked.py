"""Several sources, each with some of the chains, as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.lazy import Lazy, is_dask
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.model.source import Shape, Source, Stored, Variable, VariableView

da = Lazy("dask.array")


class Stacked:
    """Stored arrays joined along chains. Shorter ones read as if padded with NaN."""

    def __init__(self, parts: Sequence[Stored]) -> None:
        self.parts = parts
        self.edges = np.cumsum([0] + [part.shape[0] for part in parts])
        draws = {part.shape[1] for part in parts}
        self.shape = (int(self.edges[-1]), max(draws), *parts[0].shape[2:])
        self.ndim, self.remote = len(self.shape), any(part.remote for part in parts)
        self.dtype = np.result_type(
            *{np.float64 if part.masked else part.dtype for part in parts},
            *[np.float32] * (len(draws) > 1),
        )

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        wanted = [range(size)[part] for size, part in zip(self.shape, box, strict=True)]
        start, stop = wanted[0].start, wanted[0].stop
        values = np.empty([len(axis) for axis in wanted], self.dtype)
        first = int(np.searchsorted(self.edges, start, "right")) - 1
        for i in range(first, int(np.searchsorted(self.edges, stop))):
            low, high = max(start, self.edges[i]), min(stop, self.edges[i + 1])
            part = self.parts[i][(slice(low - self.edges[i], high - self.edges[i]), *box[1:])]
            if part.shape == values.shape:
                return part
            values[low - start : high - start, : part.shape[1]] = part
            if part.shape[1] < values.shape[1]:
                values[low - start : high - start, part.shape[1] :] = np.nan
        return values


def _stack(parts: Sequence[Stored]) -> Stored:
    axes = tuple(range(len(parts[0].shape)))
    if not any(is_dask(part.array) for part in parts):
        return Stored(
            Stacked(parts),
            axes,
            tuple(max(sizes) for sizes in zip(*(p.chunks for p in parts), strict=True)),
        )
    longest, arrays = max(part.shape[1] for part in parts), []
    for part in parts:
        array = part.orient(da.asarray(part.array))
        missing = (array.shape[0], longest - array.shape[1], *array.shape[2:])
        arrays.append(
            da.concatenate([array, da.full(missing, np.nan)], axis=1) if missing[1] else array
        )
    joined = da.concatenate(arrays)
    return Stored(joined, axes, joined.chunksize, sum((part.folders for part in parts), ()))


def _same(left: Shape, right: Shape) -> bool:
    return left is right or (
        list(left.sizes.items()) == list(right.sizes.items())
        and all(np.array_equal(left.ticks(dim), right.ticks(dim)) for dim in left.sizes)
    )


def _matched(first: Source, other: Source, names: tuple[str, str]) -> list[Variable]:
    """The variables of `other`, in the order of `first`."""
    ours, theirs = ({v.shape.name: v for v in source.variables} for source in (first, other))
    differing = [
        name
        for name in {**ours, **theirs}
        if name not in ours or name not in theirs or not _same(ours[name].shape, theirs[name].shape)
    ]
    if differing:
        raise InputError(
            f"{names[1]} and {names[0]} have different columns: {listing(differing)}. "
            "Chains must come from the same model."
        )
    return [theirs[name] for name in ours]


def _standalone(variable: Variable) -> Variable:
    """The variable as an array of its own, for files whose columns are in different orders."""
    view = VariableView(variable)
    stored = Stored(view, tuple(range(view.ndim)), view.chunks)
    return replace(Variable.whole(variable.shape, stored), own_kind=variable.kind)


def _stacked_weights(sources: Sequence[Source], names: Sequence[str]) -> Variable | None:
    weights = [Source([s.log_weights], s.lengths) for s in sources if s.log_weights]
    if 0 < len(weights) < len(sources):
        plain = next(
            name for name, source in zip(names, sources, strict=True) if not source.log_weights
        )
        raise InputError(f"Some chains have importance weights, but {plain} has none.")
    return stack_sources(weights, names).variables[0] if weights else None


def _stacked_sampler(samplers: list[Source | None], names: Sequence[str]) -> Source | None:
    """The statistics that every source has. A depth counts only against one maximum."""
    known = [sampler for sampler in samplers if sampler]
    if len(known) < len(samplers):
        return None
    shared = set.intersection(
        *({(v.shape.name, v.shape.width) for v in s.variables} for s in known)
    )
    roles = {role for role, _ in shared} - (
        {"depth"} if len({s.max_depth for s in known}) > 1 else set()
    )
    kept = [replace(s, variables=[v for v in s.variables if v.shape.name in roles]) for s in known]
    return stack_sources(kept, names) if roles else None


def stack_sources(sources: Sequence[Source], names: Sequence[str]) -> Source:
    """Join sources along chains. `names` say which is which in an error."""
    first = sources[0]
    if len(sources) == 1 or not first.variables:
        return first
    matched = [_matched(first, s, (names[0], name)) for s, name in zip(sources, names, strict=True)]
    stacks: dict[tuple[int, ...], Stored] = {}
    variables = []
    for versions in zip(*matched, strict=True):
        if not all(np.array_equal(v.columns, versions[0].columns) for v in versions[1:]):
            versions = tuple(map(_standalone, versions))
        key = tuple(id(version.stored) for version in versions)
        if key not in stacks:
            stacks[key] = _stack([version.stored for version in versions])
        kinds = {version.kind for version in versions}
        kind = "f" if "f" in kinds else "b" if kinds == {"b"} else "i"
        variables.append(replace(versions[0], stored=stacks[key], own_kind=kind))
    messages = Messages(list(dict.fromkeys(entry for s in sources for entry in s.messages.entries)))
    return replace(
        first,
        variables=variables,
        lengths=np.concatenate([source.room for source in sources]),
        chains=None,
        draws=None,
        row_ends=[ends for s in sources for ends in s.row_ends]
        if all(s.row_ends for s in sources)
        else (),
        reordered=any(source.reordered for source in sources),
        log_weights=_stacked_weights(sources, names),
        sampler=_stacked_sampler([source.sampler for source in sources], names),
        max_depth=first.max_depth if len({source.max_depth for source in sources}) == 1 else None,
        messages=messages,
    )
