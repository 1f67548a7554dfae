"""The statistics of Hamiltonian samplers, under the names that each of them uses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.errors import InputError, InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.model.source import Source
from mcmcse_dask.kernels.compiled import Floats

# PyMC, nutpie and NumPyro; then Stan; then Turing; then BlackJAX.
_NAMES = {
    "diverging": ("diverging", "divergent__", "n_divergent__", "numerical_error", "is_divergent"),
    "energy": ("energy", "energy__", "hamiltonian_energy"),
    "saturated": ("reached_max_treedepth", "maxdepth_reached"),
    "depth": ("tree_depth", "depth", "treedepth__"),
}
STATISTIC_NAMES = [name for names in _NAMES.values() for name in names]
MAX_DEPTH = "max_treedepth"
_MAX_DEPTHS = (MAX_DEPTH, "max_tree_depth", "max_depth")
# The group that holds the statistics of each group of draws.
STATISTICS_OF = {"posterior": "sample_stats", "warmup_posterior": "warmup_sample_stats"}


def max_depth_in(settings: Mapping[Any, Any]) -> int | None:
    found = (str(settings[name]) for name in _MAX_DEPTHS if name in settings)
    return next((int(text) for text in found if text.isdecimal()), None)


def with_sampler(source: Source, statistics: Source) -> Source:
    """The source, with those of the statistics that a check can use."""
    named = {variable.shape.name: variable for variable in statistics.variables}
    chosen = []
    for role, names in _NAMES.items():
        # Never guess a maximum that is not recorded.
        if role != "depth" or statistics.max_depth is not None:
            found = [named[name] for name in names if name in named and named[name].shape.width]
            chosen += [replace(v, shape=replace(v.shape, name=role)) for v in found[:1]]
    if not chosen or not source.variables:
        return source
    sampler = replace(statistics, variables=chosen, messages=Messages())
    if sampler.sizes == source.sizes:
        return replace(source, sampler=sampler)
    messages = source.messages.copy()
    messages.add(
        "The sampler's statistics are not checked: they have {:,} × {:,} draws, and the parameters "
        "{:,} × {:,}.".format(*sampler.sizes, *source.sizes),
        InputWarning,
    )
    return replace(source, messages=messages)


def with_group(source: Source, open_group: Callable[[], Source]) -> Source:
    """`with_sampler`, from a group that may not open. The draws can be analysed all the same."""
    try:
        return with_sampler(source, open_group())
    except InputError as error:
        messages = source.messages.copy()
        messages.add(f"The sampler's statistics are not checked. {error}")
        return replace(source, messages=messages)


def among_parameters(source: Source) -> Source:
    """The source, with any of its own variables that can only be a sampler's statistics."""
    marked = [
        v for v in source.variables if v.shape.name.endswith("__") or v.shape.name == "diverging"
    ]
    return source if source.sampler else with_sampler(source, replace(source, variables=marked))


@dataclass(frozen=True)
class SamplerRows:
    """From a sampler's own columns to three: divergent, the energy, and at the maximum depth."""

    widths: tuple[tuple[str, int], ...]
    max_depth: int | None

    @classmethod
    def of(cls, sampler: Source) -> Self:
        return cls(
            tuple((v.shape.name, v.shape.width) for v in sampler.variables), sampler.max_depth
        )

    def __call__(self, values: Floats) -> Floats:
        # With several steps to a draw there is a column for each, and no one energy.
        roles, widths = zip(*self.widths, strict=True)
        parts = dict(zip(roles, np.split(values, np.cumsum(widths)[:-1], axis=-1), strict=True))
        found = {
            role: np.fmax.reduce(part, axis=-1)
            for role, part in parts.items()
            if role != "energy" or part.shape[-1] == 1
        }
        if "depth" in found:
            found.setdefault("saturated", found["depth"] >= self.max_depth)
        absent = np.full(values.shape[:-1], np.nan)
        return np.stack(
            [found.get(role, absent) for role in ("diverging", "energy", "saturated")], -1
        )
