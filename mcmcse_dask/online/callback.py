"""The draws that PyMC hands to a callback, one at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcmcse_dask.online.patience import Patience
from mcmcse_dask.run.roles import STATISTIC_NAMES

_PIECE = 50  # draws of a chain, so that an update costs little beside them
_Row = dict[str, Any]


class _Step(NamedTuple):
    """One draw's `values` by variable, and its sampler `statistics` by name."""

    values: _Row
    statistics: _Row


def _values(trace: Any, draw: Any) -> _Row:
    """The values of PyMC's latest draw, by variable.

    The draw has only the sampler's transformed variables. The trace holds the model's own; or if it
    is a ZarrTrace, which writes them later, it has the function that gives them.
    """
    if getattr(trace, "samples", None):
        return dict(trace.point(len(trace) - 1))
    if callable(getattr(trace, "fn", None)):
        return dict(zip(trace.varnames, map(np.array, trace.fn(**draw.point)), strict=True))
    return dict(draw.point)


def _statistics(draw: Any) -> _Row:
    """A PyMC draw's sampler statistics by name, with a value from each step method that has one."""
    step_methods = draw.stats or ()
    by_name = {
        name: [method[name] for method in step_methods if name in method]
        for name in STATISTIC_NAMES
    }
    return {name: values for name, values in by_name.items() if values}


def _stacked(rows: list[_Row]) -> _Row:
    """From a dict of values for each draw, one dict of (draw, ...) arrays."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@dataclass
class PyMCDraws:
    """Collects PyMC's draws, one at a time, into pieces for a monitor.

    By chain, `counts` are the draws after tuning, and `waiting` those not yet passed on.
    """

    counts: Counter[int] = field(default_factory=Counter)
    waiting: dict[int, list[_Step]] = field(default_factory=dict)
    patience: Patience = field(default_factory=Patience)
    stopped: bool = False
    shown: int = 0  # the draws at the last line of progress

    def add(self, trace: Any, draw: Any) -> bool:
        """Keep a draw unless it is for tuning. Return whether its chain has enough for a piece."""
        if draw.tuning:
            self.counts.setdefault(draw.chain, 0)  # The run must wait for a chain that still tunes.
            return False
        self.counts[draw.chain] += 1
        steps = self.waiting.setdefault(draw.chain, [])
        steps.append(_Step(_values(trace, draw), _statistics(draw)))
        return len(steps) >= _PIECE

    def pieces(self) -> Iterator[tuple[int, Any]]:
        """Remove and yield each chain's waiting draws: its number, and (draw, ...) arrays."""
        while self.waiting:
            chain, steps = self.waiting.popitem()
            values = _stacked([step.values for step in steps])
            statistics = _stacked([step.statistics for step in steps])
            if statistics:
                yield chain, {"posterior": values, "sample_stats": statistics}
            else:
                yield chain, values

    @property
    def kept_share(self) -> float:
        """The share of the draws that PyMC would return if it were stopped now.

        It keeps the k longest chains, cut to one length, for the k that leaves the most draws.
        """
        lengths = np.sort(list(self.counts.values()))[::-1]
        kept_with_k_chains = lengths * np.arange(1, len(lengths) + 1)
        return float(kept_with_k_chains.max() / lengths.sum())
