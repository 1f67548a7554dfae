"""What the readers of growing files share: how far they have come, and what they yield."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.online.sampler_rows import rows_from
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options
from mcmcse_dask.run.ranges import Ranges
from mcmcse_dask.storage.location import Location


@dataclass
class Follower:
    """The state of reading one file or store that a sampler is still writing.

    `place` is how far reading has come, as plain values that are saved with the monitor. Each
    format has its own keys. `silent` and `stalled` are sentences for the user.
    """

    location: Location
    options: Options
    place: dict[str, Any] = field(default_factory=dict)
    silent: str | None = None  # Why some chain has no draws yet.
    stalled: str | None = None  # Why some chain gets no further.
    messages: Messages = field(default_factory=Messages)  # On how it is read.


class NewRows(NamedTuple):
    """One chain's next (draw, parameter) `rows`, and their (draw, 4) sampler statistics if any."""

    chain: str
    rows: Floats
    statistics: Floats | None


class Piece(NamedTuple):
    """The new rows of some `chains`, and the `view` of their run, which names the parameters."""

    chains: list[NewRows]
    view: Draws


class RewrittenError(InputError):
    """What was read from a file before is no longer there. The message is the path."""


class ReinterpretedError(RewrittenError):
    """More rows have shown that a file's columns are not what they were taken for."""


def digest(data: bytes) -> str:
    """A short hash, by which to tell later whether what was read has changed."""
    return hashlib.sha256(data).hexdigest()[:16]


def selected_columns(chain: str, rows: Floats, view: Draws) -> NewRows:
    """The parameters and sampler statistics that `view` selects from (draw, column) `rows`."""

    def selected(ranges: Ranges) -> Floats:
        return rows[:, ranges.sources[0].columns]

    return NewRows(chain, selected(view.ranges), rows_from(view, len(rows), selected))
