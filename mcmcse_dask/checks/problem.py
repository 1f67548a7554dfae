"""`Problem`, which a check returns when something is wrong."""

from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd


@dataclass(frozen=True)
class Problem:
    """Something that is wrong with a run.

    Attributes
    ----------
    kind : str
        Such as ``"burn-in"``. A run has at most one problem of each kind.
    parameters, chains : tuple
        The labels of those that show it. Either is empty if it points at none, as `parameters` is
        for a fault that only the log density shows.
    message : str
        What was found, with the evidence.
    advice : str
        What to do.
    blocking : bool
        Whether it keeps the run from being `ok`.
    direction : Series or None
        For a fault in a combination of parameters, the weight of every parameter, in its own
        units: ``draws @ direction`` shows the fault. Its ``name`` is that in the message.
    """

    kind: str
    parameters: tuple[str, ...]
    chains: tuple[Any, ...]
    message: str
    advice: str
    blocking: bool
    direction: pd.Series | None = field(default=None, repr=False, compare=False)
    # The rest is what the verdict needs. The places of the `parameters`, starting with the one
    # that the message describes; and of those that later checks should leave alone:
    places: tuple[int, ...] = field(default=(), repr=False, compare=False)
    explained: tuple[int, ...] = field(default=(), repr=False, compare=False)
    # The kept draws to drop from each chain, and how many times longer the run should be:
    burn: int = field(default=0, repr=False, compare=False)
    growth: float = field(default=1.0, repr=False, compare=False)
    of_log_density: bool = field(default=False, repr=False, compare=False)
    # The number of walkers that the rows cycle through, for a picture to reach beyond:
    period: int = field(default=0, repr=False, compare=False)

    @property
    def tag(self) -> str:
        """The kind, and whether it blocks, as a verdict prints them."""
        return self.kind if self.blocking else f"{self.kind}, not blocking"

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as JSON can hold them. A direction leaves out its weights of 0."""
        direction = self.direction
        return {
            "kind": self.kind,
            "parameters": list(self.parameters),
            "chains": list(self.chains),
            "message": self.message,
            "advice": self.advice,
            "blocking": self.blocking,
            "direction": None if direction is None else direction[direction != 0].to_dict(),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The problem that `to_dict` gave."""
        direction = None if saved["direction"] is None else pd.Series(saved["direction"])
        labels = tuple(saved["parameters"]), tuple(saved["chains"])
        words = saved["message"], saved["advice"]
        return cls(saved["kind"], *labels, *words, saved["blocking"], direction)

    def __str__(self) -> str:
        return f"{self.message} {self.advice}"
