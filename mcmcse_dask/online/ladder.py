"""All that is kept of draws that arrive in pieces: moments, and ever coarser batch sums."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.analysis.surveyed import Frame, Surveyed, kept_batches
from mcmcse_dask.draws.layout import Layout
from mcmcse_dask.draws.view import Draws, Extent
from mcmcse_dask.kernels.compiled import Bools, Floats, Ints, frozen
from mcmcse_dask.kernels.moments import BatchSums, Moments, Scatter
from mcmcse_dask.kernels.scales import grain_for
from mcmcse_dask.statistics.spread import Spread, stacked
from mcmcse_dask.statistics.survey import Sums, Survey, standardised


@dataclass
class _Chain:
    moments: Moments
    sums: list[Floats]  # (batch, parameter) pieces; the very last batch may be partial

    def joined(self) -> Floats:
        self.sums = [np.concatenate(self.sums)] if len(self.sums) > 1 else self.sums
        return self.sums[0]


@dataclass
class Ladder:
    """The grain depends on the chains' lengths alone, so the cuts between pieces leave no trace."""

    joint: bool
    frame: Frame
    unscaled: Bools  # Parameters that have not moved yet, and so have no scale.
    grain: int = 1
    chains: dict[int, _Chain] = field(default_factory=dict)
    scatter: Scatter | None = None
    total: int = 0

    @classmethod
    def starting_at(cls, draw: Floats, joint: bool) -> Self:
        frame = Frame(np.where(np.isfinite(draw), draw, 0.0), np.ones(len(draw)))
        return cls(joint, frame, np.ones(len(draw), bool))

    @property
    def lengths(self) -> Ints:
        return np.array([self.chains[name].moments.count for name in sorted(self.chains)], np.int64)

    def _framed(self, rows: Floats) -> Floats:
        if self.unscaled.any():
            which = np.flatnonzero(self.unscaled)
            reach = np.abs(rows[:, which] - self.frame.origin[which]).max(0)
            self.frame.scale[which] = Frame.around(-reach, reach, np.isfinite(reach)).scale
            self.unscaled[which] = reach == 0
        return frozen(self.frame(rows, slice(None)))

    def add(self, name: int, rows: Floats) -> None:
        """Take the next (draw, parameter) rows of a chain."""
        rows, chain = self._framed(rows), self.chains.get(name)
        start = chain.moments.count if chain else 0
        batches = BatchSums.zeros(rows[None], start, self.grain)
        moments, sums = Moments.of(rows[None], 0, len(rows), batches), batches.sums[0]
        if chain is None:
            self.chains[name] = _Chain(moments, [sums])
        else:
            chain.moments = chain.moments.merge(moments)
            if start % self.grain:
                chain.sums[-1][-1] += sums[0]
                sums = sums[1:]
            chain.sums += [sums] if len(sums) else []
        if self.joint:
            scatter = Scatter.of(rows)
            self.scatter = self.scatter.merge(scatter) if self.scatter else scatter
        self.total += len(rows)
        most = kept_batches(rows.shape[1] * self.joint)
        if self.total > most * self.grain:
            self._coarsen(grain_for(self.lengths, most) // self.grain)

    def _coarsen(self, factor: int) -> None:
        if factor > 1:
            for chain in self.chains.values():
                fine = chain.joined()
                chain.sums = [np.add.reduceat(fine, np.arange(0, len(fine), factor))]
            self.grain *= factor

    def surveyed(self, layout: Layout) -> Surveyed:
        """What a survey of all the draws so far would have found."""
        names, lengths = np.array(sorted(self.chains)), self.lengths
        chains = [self.chains[name] for name in names]
        moments = np.concatenate([stacked(chain.moments) for chain in chains], axis=1)
        spread = Spread.of(lengths, moments, moments[:, :0])
        sums = [Sums(i, 0, chain.joined()[None]) for i, chain in enumerate(chains)]
        batches = standardised(sums, slice(0, layout.width), lengths, self.grain, spread)
        found = Survey.of(spread, batches, lengths, 3, self.joint)
        draws = Draws(Extent((), names, 0 * lengths, lengths), layout, names)
        return Surveyed(
            draws, self.frame, found, self.grain, self.scatter.products if self.scatter else None
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        chains = [self.chains[name] for name in sorted(self.chains)]
        joint = (
            {"mean": self.scatter.mean, "products": self.scatter.products} if self.scatter else {}
        )
        return joint | {
            "origin": self.frame.origin,
            "scale": self.frame.scale,
            "unscaled": self.unscaled,
            "grain": np.array(self.grain),
            "chains": np.array(sorted(self.chains)),
            "lengths": self.lengths,
            "moments": np.stack([stacked(chain.moments) for chain in chains]),
            "sums": np.concatenate([chain.joined() for chain in chains]),
        }

    @classmethod
    def from_arrays(cls, saved: Mapping[str, NDArray[Any]]) -> Self:
        grain, lengths = int(saved["grain"]), saved["lengths"]
        sums = np.split(saved["sums"], np.cumsum(-(-lengths // grain))[:-1])
        parts = zip(saved["chains"].tolist(), lengths.tolist(), saved["moments"], sums, strict=True)
        chains = {name: _Chain(Moments(n, *moments), [own]) for name, n, moments, own in parts}
        total, joint = int(lengths.sum()), "products" in saved
        scatter = Scatter(total, saved["mean"], saved["products"]) if joint else None
        return cls(
            joint,
            Frame(saved["origin"], saved["scale"]),
            saved["unscaled"],
            grain,
            chains,
            scatter,
            total,
        )
