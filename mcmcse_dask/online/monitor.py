"""When can I stop? The answer, while the sampler is still going."""

import hashlib
import json
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self, Unpack

import numpy as np

from mcmcse_dask.analysis.job import trimmed
from mcmcse_dask.analysis.means import separate_result
from mcmcse_dask.analysis.multivariate import NoJointAnswerError, check_room, joint_result
from mcmcse_dask.analysis.recipe import Recipe
from mcmcse_dask.analysis.result import MCSEResult
from mcmcse_dask.analysis.surveyed import note_chains, note_degenerate
from mcmcse_dask.analysis.variances import variances
from mcmcse_dask.analysis.verdict import Goal, Verdict
from mcmcse_dask.draws.formats.location import reading
from mcmcse_dask.draws.layout import Layout
from mcmcse_dask.draws.prepare import everything, select
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.source import Shape
from mcmcse_dask.engine.running import run
from mcmcse_dask.errors import InputError, Notes, listing
from mcmcse_dask.files import PathLike, check_version, replacing
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.online.ladder import Ladder

FORMAT, VERSION = "mcmcse-dask monitor", 1
_LEAST_PER_CHAIN = 10


class Monitor:
    """Takes draws in pieces, and says when there are enough. Its memory does not grow.

    Parameters
    ----------
    eps, alpha : float
        The precision to reach, as in `min_ess`.
    multivariate : bool
        If False, every parameter's own ESS must reach the goal, and no p × p matrix is kept.
    min_draws : int
        The least effort, over all chains, before `done` can be true.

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
        self._ladder: Ladder | None = None
        self._latest: tuple[MCSEResult | InputError, Verdict, Notes] | None = None
        self._bookmark: Any = None  # Saved for whoever feeds the monitor.

    @property
    def nsim(self) -> int:
        """The draws so far, in all chains."""
        return self._ladder.total if self._ladder else 0

    def update(self, draws: Any, chain: int | None = None, **options: Unpack[Options]) -> None:
        """Take the next draws.

        Parameters
        ----------
        draws : draws
            Anything that `mcse` takes, such as (draw, parameter) for one chain, or
            (chain, draw, ...) or a list for chains 0, 1, ... One draw is (1, parameter).
        chain : int, optional
            The number of the piece's first chain, for chains that advance separately.
        **options
            ``group``, ``var_names``, ``filter_vars`` and ``dims``, as in `Options`.
        """
        if chain is not None and not isinstance(chain, Integral):
            raise InputError(f"chain must be a whole number, not {chain!r}.")
        if unused := options.keys() - {"group", "var_names", "filter_vars", "dims"}:
            raise InputError(f"A monitor does not take {listing(unused)}; apply that to the piece.")
        several = self._ladder is not None and len(self._ladder.chains) > 1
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
        source = trimmed(select(draws, options), Notes(), progress=False)
        view = everything(source)
        self._expect(view.layout)
        # A labelled piece may hold any of the chains.
        labelled = chain is None and source.chains is not None
        for place, name in enumerate(view.chain_names):
            number = self._number(name) if labelled else first + place
            for rows in view.extent.rows(place):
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
        for number, rows in enumerate(chains.reshape(*chains.shape[:2], width), first):
            if len(rows) and np.isnan(rows[-1]).all():  # padding
                rows = rows[: np.flatnonzero(~np.isnan(rows).all(1)).max(initial=-1) + 1]
            self._add(number, rows)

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
            self._ladder = self._ladder or Ladder.starting_at(rows[0], self._goal.multivariate)
            self._ladder.add(chain, rows)
            self._latest = None

    @np.errstate(all="ignore")
    def _assess(self) -> tuple[MCSEResult | InputError, Verdict, Notes]:
        notes = Notes()
        if self._ladder is None or self._layout is None:
            return InputError("The monitor has had no draws yet."), Verdict(self._goal, 0), notes
        if self._latest is None:
            surveyed, recipe = self._ladder.surveyed(self._layout), Recipe.parse(notes)
            note_degenerate(surveyed, notes)
            note_chains(surveyed, notes)
            own = run(variances(surveyed, recipe, notes))
            result: MCSEResult | InputError
            try:
                fit = (
                    run(joint_result(surveyed, recipe, notes, name_short=False))
                    if self._goal.multivariate
                    else None
                )
                result = fit or separate_result(surveyed, recipe, notes, own)
            except NoJointAnswerError as error:
                fit, result = None, error
            verdict = Verdict.of(self._goal, surveyed, self.nsim / own.tau, fit)
            effort = self.nsim >= self._min_draws and self._ladder.lengths.min() >= _LEAST_PER_CHAIN
            ready = bool(effort) and verdict.multivariate == self._goal.multivariate
            self._latest = (
                result,
                replace(verdict, long_enough=verdict.long_enough and ready),
                notes,
            )
        return self._latest

    def result(self) -> MCSEResult:
        """What `mcse_multi`, or else `mcse`, returns for all the draws so far."""
        result, _, notes = self._assess()
        if isinstance(result, InputError):
            raise result
        notes.emit()
        return result

    @property
    def done(self) -> bool:
        """Whether the ESS has reached `min_ess`, after the least effort, with chains that agree."""
        return self.nsim >= self._min_draws and self._assess()[1].reached

    @property
    def draws_needed(self) -> int:
        """About how many more draws it will take, over all chains; 0 when `done`."""
        return max(self._assess()[1].more_draws, self._min_draws - self.nsim)

    def __repr__(self) -> str:
        verdict = self._assess()[1]
        return " ".join([f"Monitor of {self.nsim:,} draws.", verdict.headline, *verdict.details])

    def save(self, path: PathLike) -> None:
        """Write the state as a NumPy archive, with no pickle. A crash leaves the old file whole."""
        header = {"format": FORMAT, "format_version": VERSION, "min_draws": self._min_draws}
        header |= {"goal": asdict(self._goal), "bookmark": self._bookmark}
        header["layout"] = self._layout and self._layout.to_json()
        arrays: dict[str, Any] = self._ladder.to_arrays() if self._ladder else {}
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(
                file,
                header=np.frombuffer(json.dumps(header, default=float).encode(), np.uint8),
                **arrays,
            )

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Carry on from a `save`."""
        with (
            reading(f"{path} as a {FORMAT}"),
            open(path, "rb") as file,
            np.lib.npyio.NpzFile(file) as saved,
        ):
            header = json.loads(saved["header"].tobytes())
            check_version(path, header, FORMAT, VERSION)
            monitor = cls(**header["goal"], min_draws=header["min_draws"])
            monitor._bookmark = header["bookmark"]
            monitor._layout = header["layout"] and Layout.from_json(header["layout"])
            monitor._ladder = Ladder.from_arrays(dict(saved)) if "grain" in saved else None
        return monitor
