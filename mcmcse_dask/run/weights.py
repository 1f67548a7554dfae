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
    """The importance weights of the draws. As a transform, it multiplies the draws by them.

    Attributes
    ----------
    values
        The (chain, draw) weights, scaled to a mean of 1, and padded with 0.
    lengths
        The number of weights in each chain.
    offset
        For each chain, the place among its weights of the first draw that is read.
    power
        The power to which `times` raises the weights.
    """

    values: Floats
    lengths: Ints
    offset: Ints
    power: float = 1.0

    @classmethod
    def of(cls, logs: Sequence[Floats]) -> Self:
        """Weights with a mean of 1 over all draws, from an array of log-weights for each chain."""
        lengths = np.array([len(chain) for chain in logs])
        flat = np.concatenate(logs)
        largest = flat.max()
        if not np.isfinite(largest):
            raise InputError("log_weights must not be NaN or +inf, and cannot all be -inf.")
        flat = np.exp(flat - largest)  # The shift prevents overflow, and cancels below.
        values = np.zeros((len(lengths), lengths.max()))
        values[np.arange(lengths.max()) < lengths[:, None]] = flat / flat.mean()
        return cls(values, lengths, offset=np.zeros_like(lengths))

    @property
    def flat(self) -> Floats:
        """The weights of all the draws in one vector, chain after chain, without padding."""
        return self.values[np.arange(self.values.shape[1]) < self.lengths[:, None]]

    def times(self, values: Floats, chain: int, start: int) -> Floats:
        """A block of (chain, draw, parameter) values, each times its weight to the `power`.

        The block begins at draw `start` of the chain at place `chain`.
        """
        chains = np.arange(chain, chain + len(values))[:, None]
        weights = self.values[chains, self.offset[chains] + start + np.arange(values.shape[1])]
        return np.asarray(values * (weights**self.power)[..., None])

    def from_draw(self, start: Ints) -> Self:
        """The weights for a window of the draws that begins at draw `start[c]` of each chain c."""
        return replace(self, offset=self.offset + start)


def refuse_weights(run: Run, what: str = "This function") -> None:
    """Raise if the run has importance weights, which `what` cannot take."""
    if run.log_weights is not None:
        raise InputError(
            f"{what} cannot take importance weights. Use mcse, mcse_multi, mcse_q, mcse_sd, ess, "
            "summary or diagnose; or pass log_weights=False to look at the chains as they were "
            "drawn."
        )
