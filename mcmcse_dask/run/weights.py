"""Importance weights. Every block needs its own, so they are held in memory, at 8 bytes a draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.run.run import Run


@dataclass(frozen=True, eq=False)
class Weights:
    """(chain, draw) weights with a mean of 1, to the `power`. As a transform, it multiplies by
    them.

    `offset` is where each chain's first draw lies among them.
    """

    values: Floats
    lengths: Ints
    offset: Ints
    power: float = 1.0

    @classmethod
    def of(cls, logs: Sequence[Floats]) -> Self:
        """From each chain's log-weights."""
        lengths, flat = np.array([len(chain) for chain in logs]), np.concatenate(logs)
        if not np.isfinite(largest := flat.max()):
            raise InputError("log_weights must not be NaN or +inf, and cannot all be -inf.")
        flat = np.exp(flat - largest)
        values = np.zeros((len(lengths), lengths.max()))
        values[np.arange(lengths.max()) < lengths[:, None]] = flat / flat.mean()
        return cls(values, lengths, 0 * lengths)

    @property
    def flat(self) -> Floats:
        """Those of all the draws, chain after chain."""
        return self.values[np.arange(self.values.shape[1]) < self.lengths[:, None]]

    def times(self, values: Floats, chain: int, start: int) -> Floats:
        """A block of (chain, draw, parameter) values, weighted."""
        chains = np.arange(chain, chain + len(values))[:, None]
        weights = self.values[chains, self.offset[chains] + start + np.arange(values.shape[1])]
        return np.asarray(values * (weights**self.power)[..., None])

    def from_draw(self, start: Ints) -> Self:
        return replace(self, offset=self.offset + start)


def refuse_weights(run: Run, what: str = "This function") -> None:
    """Raise if the run has importance weights, which `what` cannot take."""
    if run.log_weights is not None:
        raise InputError(
            f"{what} cannot take importance weights. Use mcse, mcse_multi, mcse_q, mcse_sd, ess, "
            "summary or diagnose; or pass log_weights=False to look at the chains as they were "
            "drawn."
        )
