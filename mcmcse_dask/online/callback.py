"""The draws that PyMC hands to a callback, one at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmcse_dask.online.patience import Patience
from mcmcse_dask.run.roles import STATISTIC_NAMES

_PIECE = 50  # draws of a chain, so that an update costs little beside them
_Row = dict[str, Any]


def _values(trace: Any, draw: Any) -> _Row:
    """The trace has the model's own variables. The draw has only the sampler's transformed ones."""
    return dict(trace.point(len(trace) - 1) if getattr(trace, "samples", None) else draw.point)


def _statistics(draw: Any) -> _Row:
    """There are some for each step method."""
    steps = draw.stats or ()
    found = {name: [own[name] for own in steps if name in own] for name in STATISTIC_NAMES}
    return {name: values for name, values in found.items() if values}


def _stacked(rows: list[_Row]) -> _Row:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@dataclass
class PyMCDraws:
    """`counts` are each chain's draws after tuning, and `waiting` those not yet passed on."""

    counts: Counter[int] = field(default_factory=Counter)
    waiting: dict[int, list[tuple[_Row, _Row]]] = field(default_factory=dict)
    patience: Patience = field(default_factory=Patience)
    stopped: bool = False
    shown: int = 0  # the draws at the last line of progress

    def add(self, trace: Any, draw: Any) -> bool:
        """Whether its chain now has enough for a piece."""
        self.counts[draw.chain] += not draw.tuning
        if draw.tuning:
            return False
        rows = self.waiting.setdefault(draw.chain, [])
        rows.append((_values(trace, draw), _statistics(draw)))
        return len(rows) >= _PIECE

    def pieces(self) -> Iterator[tuple[int, Any]]:
        while self.waiting:
            chain, rows = self.waiting.popitem()
            values, statistics = (_stacked(list(part)) for part in zip(*rows, strict=True))
            yield chain, {"posterior": values, "sample_stats": statistics} if statistics else values

    @property
    def kept_share(self) -> float:
        """Once stopped, PyMC cuts the chains to one length, and drops any that are much shorter."""
        lengths = np.sort(list(self.counts.values()))[::-1]
        return float((lengths * np.arange(1, len(lengths) + 1)).max() / lengths.sum())
