"""When can I stop? The answer, while the sampler is still going."""

import hashlib
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self, Unpack

import numpy as np

from mcmcse_dask.api.analysis import true_lengths
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import InputError, listing, reading
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.draws.model.ends import chain_ends
from mcmcse_dask.draws.model.layout import Layout
from mcmcse_dask.draws.model.source import Shape
from mcmcse_dask.draws.prepare import everything, select
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.estimators.multivariate import check_room
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.online.status import Status, status_of
from mcmcse_dask.online.storage import MONITOR, read_state, write_state
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.results.result import MCSEResult

_LEAST_PER_CHAIN = 10


@documented
class Monitor:
    """Takes draws in pieces, and says when there are enough. Its memory does not grow.

    Parameters
    ----------
    $eps
    $alpha
    multivariate : bool
        If False, every parameter's own ESS must reach the goal, and no p × p matrix is kept.
    min_draws : int
        The least effort, over all chains, before `done` can be true.

    References
    ----------
    $vats

    Examples
    --------
    >>> monitor = Monitor(eps=0.1)
    >>> for piece in np.split(draws["x"].values, 10, axis=1):
    ...     monitor.update(piece)
    >>> monitor.done, monitor.result().nsim
    (True, 40000)
    """

    def __init__(
        self,
        eps: float = 0.05,
        alpha: float = 0.05,
        *,
        multivariate: bool = True,
        min_draws: int = 1000,
    ) -> None:
        self._goal, self._min_draws = Goal(eps, alpha, bool(multivariate)), int(min_draws)
        self._layout: Layout | None = None
        self._stream: Stream | None = None
        self._latest: Status | None = None
        self._bookmark: Any = None  # Saved for whoever feeds the monitor.

    @property
    def nsim(self) -> int:
        """The draws so far, in all chains."""
        return self._stream.total if self._stream else 0

    def update(self, draws: Any, chain: int | None = None, **options: Unpack[Options]) -> None:
        """Take the next draws.

        Parameters
        ----------
        draws : draws
            Anything that `mcse` takes, such as (draw, parameter) for one chain, or
            (chain, draw, ...) or a list for chains 0, 1, ... One draw is (1, parameter).
        chain : int, optional
            The number of the piece's first chain, for chains that advance separately.
        group, var_names, filter_vars, dims
            As in `mcse`.
        """
        if chain is not None and not isinstance(chain, Integral):
            raise InputError(f"chain must be a whole number, not {chain!r}.")
        if unused := options.keys() - {"group", "var_names", "filter_vars", "dims"}:
            raise InputError(f"A monitor does not take {listing(unused)}; apply that to the piece.")
        several = self._stream is not None and len(self._stream.chains) > 1
        if (
            chain is None
            and several
            and isinstance(draws, np.ndarray)
            and draws.ndim < 3
            and not options.get("dims")
        ):
            raise InputError(
                f"A piece of shape {draws.shape} has no chain axis, but the monitor has several "
                "chains. Pass (chain, draw, parameter), or name one with chain=."
            )
        first = int(chain or 0)
        if (
            type(draws) is np.ndarray
            and not options
            and draws.ndim > 0
            and draws.dtype.kind in "biuf"
        ):
            return self._update_array(draws, first)
        if isinstance(draws, np.ndarray) and not options.get("dims"):
            options["dims"] = ("chain", "draw") if draws.ndim > 2 else ("draw",)
        source = select(draws, options)
        source = replace(source, lengths=true_lengths(source, progress=False))
        view = everything(source)
        self._expect(view.layout)
        # A labelled piece may hold any of the chains.
        labelled = chain is None and source.chains is not None
        for place, name in enumerate(view.chain_names):
            number = self._number(name) if labelled else first + place
            for rows in view.ranges.rows(place):
                self._add(number, rows)

    def _number(self, label: Any) -> int:
        if isinstance(label, Integral):
            return int(label)
        return int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:6]) + 2**48

    def _update_array(self, draws: Floats, first: int) -> None:
        chains = draws if draws.ndim > 2 else draws[None]
        if self._layout is None:
            sizes: dict[Any, int] = {f"x_dim_{i}": n for i, n in enumerate(chains.shape[2:])}
            self._expect(Layout((Shape("x", sizes),), "array"))
        width = int(np.prod(chains.shape[2:]))
        if self._layout is None or width != self._layout.width:
            raise InputError(
                f"A piece of shape {draws.shape} has {width} parameters, but earlier ones had "
                f"{self._layout and self._layout.width}. Pass (draw, parameter), even for one draw."
            )
        values = chains.reshape(*chains.shape[:2], width)
        for place, end in enumerate(chain_ends(values)):
            self._add(first + place, values[place, :end])

    def _expect(self, layout: Layout, piece: str = "This piece") -> None:
        if self._layout is None:
            if not layout.width:
                raise InputError("The piece has no parameters.")
            if self._goal.multivariate:
                check_room(
                    layout.width, 1 << 62, instead="Use multivariate=False (--per-parameter)."
                )
            self._layout = layout
        elif not layout.labels.equals(self._layout.labels):
            raise InputError(
                f"{piece} has {listing(layout.labels)}, but earlier ones had "
                f"{listing(self._layout.labels)}."
            )

    @np.errstate(all="ignore")
    def _add(self, chain: int, rows: Floats) -> None:
        if len(rows):
            rows = np.asarray(rows, np.float64)
            self._stream = self._stream or Stream.starting_at(rows[0], self._goal.multivariate)
            self._stream.add(chain, rows)
            self._latest = None

    @property
    def status(self) -> Status:
        """All that is known so far. Unlike `result`, it raises nothing and warns of nothing."""
        if self._stream is None or self._layout is None:
            return Status(
                InputError("The monitor has had no draws yet."), Verdict(self._goal, 0), Messages()
            )
        if self._latest is None:
            first_pass = self._stream.first_pass(self._layout)
            effort = self.nsim >= self._min_draws and self._stream.lengths.min() >= _LEAST_PER_CHAIN
            self._latest = status_of(first_pass, self._goal, bool(effort))
        return self._latest

    def result(self) -> MCSEResult:
        """What `mcse_multi`, or else `mcse`, returns for all the draws so far."""
        result, _, messages = self.status
        if isinstance(result, InputError):
            raise result
        messages.emit()
        return result

    @property
    def done(self) -> bool:
        """Whether the ESS has reached `min_ess`, after the least effort, with chains that agree."""
        return self.nsim >= self._min_draws and self.status.verdict.reached

    @property
    def draws_needed(self) -> int:
        """About how many more draws it will take, over all chains; 0 when `done`."""
        return max(self.status.verdict.more_draws, self._min_draws - self.nsim)

    def __repr__(self) -> str:
        verdict = self.status.verdict
        return " ".join([f"Monitor of {self.nsim:,} draws.", verdict.headline, *verdict.details])

    def save(self, path: PathLike) -> None:
        """Write the state to `path`, with no pickle. Only an earlier state is ever replaced."""
        header = {
            "min_draws": self._min_draws,
            "goal": asdict(self._goal),
            "bookmark": self._bookmark,
        }
        write_state(
            path, header | {"layout": self._layout and self._layout.to_json()}, self._stream
        )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Carry on from what `save` wrote to `path`."""
        with reading(f"{path} as a {MONITOR.name}"):
            header, stream = read_state(path)
            monitor = cls(**header["goal"], min_draws=header["min_draws"])
            monitor._bookmark, monitor._stream = header["bookmark"], stream
            monitor._layout = header["layout"] and Layout.from_json(header["layout"])
        return monitor
