"""When can I stop? The answer, while the sampler is still going."""

import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import wraps
from numbers import Integral
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import ConvergenceWarning, InputError, listing, reading
from mcmcse_dask.base.files import PathLike
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.secrets import remember
from mcmcse_dask.base.terminal import shows_progress
from mcmcse_dask.checks.goal import DEFAULT_EPS, Goal
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.online.callback import PyMCDraws
from mcmcse_dask.online.intake import Intake
from mcmcse_dask.online.patience import uninterrupted
from mcmcse_dask.online.status import Status, status_of
from mcmcse_dask.online.storage import MONITOR, read_state, write_state
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.axes import listed
from mcmcse_dask.run.options import Options, check_options

_LEAST_PER_CHAIN = 10
_GROWTH_BETWEEN_LINES = 1.5  # of progress, under PyMC
_OPTIONS = {"group", "var_names", "filter_vars", "dims", "roles", "interleaved"}

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _locked(
    method: Callable[Concatenate["Monitor", _Arguments], _Result],
) -> Callable[Concatenate["Monitor", _Arguments], _Result]:
    """A monitor's `method`, which one thread at a time may be in."""

    @wraps(method)
    def locked(self: "Monitor", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with self._lock:
            return method(self, *args, **kwargs)

    return locked


@documented
class Monitor:
    """Takes draws in pieces, and says when there are enough. It holds summaries, not the draws.

    Several threads may use it at once, each with chains of its own.

    Parameters
    ----------
    $eps
    $alpha
    multivariate : bool, optional
        By default every mean must meet the goal, and `result` has their covariance matrix. If True,
        the volume of their joint region must meet it instead. If False, no p × p matrix is kept.
    min_draws : int
        The least effort, over all chains, before `done` can be true.
    dims : tuple, optional
        The axes of every piece, as in `mcse`.
    burn : int or "auto"
        The draws to drop from the start of each chain, or as many as `diagnose` finds.
    $ignore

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
        eps: float = DEFAULT_EPS,
        alpha: float = 0.05,
        *,
        multivariate: bool | None = None,
        min_draws: int = 1000,
        dims: Sequence[Any] | None = None,
        burn: int | str = 0,
        ignore: str | Sequence[str] = (),
    ) -> None:
        self._goal = Goal(eps, alpha, multivariate, parse_kinds(ignore))
        self._min_draws = int(min_draws)
        self._dims = dims
        check_options({"dims": dims})
        self._intake = Intake(burn, joint=self._goal.multivariate is not False)
        self._status: Status | None = None  # A cache, good until the intake has more steps.
        self._steps_at_status = 0
        self._bookmark: Any = None  # How far a `Watcher` has read; saved with the state.
        self._pymc = PyMCDraws()
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        """What a copy or a pickle keeps: all but the lock, which cannot be copied."""
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    @_locked
    def nsim(self) -> int:
        """The draws so far, in all chains, less a `burn` that was given as a number."""
        self._catch_up()
        return self._intake.total

    @_locked
    def update(self, draws: Any, chain: int | None = None, **options: Unpack[Options]) -> None:
        """Take the next draws.

        Parameters
        ----------
        draws : draws
            Anything that `mcse` takes, such as (draw, parameter) for one chain, or
            (chain, draw, ...) or a list for chains 0, 1, ... One draw is (1, parameter).
        chain : int, optional
            The number of the piece's first chain, for chains that advance separately.
        group, var_names, filter_vars, dims, roles, interleaved
            As in `mcse`.
        """
        if chain is not None and not isinstance(chain, Integral):
            raise InputError(f"chain must be a whole number, not {chain!r}.")
        if unused := options.keys() - _OPTIONS:
            raise InputError(f"A monitor does not take {listing(unused)}; apply that to the piece.")
        if self._dims is not None and options.get("dims") is None:
            options["dims"] = self._dims
        self._intake.take(draws, chain, options)

    @_locked
    def callback(self, trace: Any, draw: Any) -> None:
        """Stop ``pm.sample(draws=100_000, callback=monitor.callback)`` when it is `done`.

        It also stops it, with a warning, when more draws cannot help. PyMC then returns what it
        has drawn. Give it a core for each chain: those that have not yet started never will.
        """
        pymc = self._pymc
        with uninterrupted():
            if not pymc.stopped:
                piece_is_full = pymc.add(trace, draw)
                if piece_is_full and pymc.patience.due(pymc.counts.total()):
                    pymc.stopped = self._should_stop_pymc()
        if pymc.stopped:
            raise KeyboardInterrupt  # PyMC's own way to end a run early

    def _should_stop_pymc(self) -> bool:
        """Whether the draws that PyMC would keep are enough, or more cannot help.

        It also prints a line of progress now and then, and warns if it gives up.
        """
        pymc, verdict = self._pymc, self.status.verdict
        reason = pymc.patience.reason_to_give_up(verdict, pymc.counts.total())
        enough = verdict.ess * pymc.kept_share >= verdict.needed_ess
        all_past_tuning = min(pymc.counts.values()) > 0
        done = enough and all_past_tuning and self.done
        if shows_progress(None) and (done or self.nsim >= _GROWTH_BETWEEN_LINES * pymc.shown):
            pymc.shown = self.nsim
            print(self.status.line, file=sys.stderr)
        if reason:
            Messages([(reason, ConvergenceWarning)]).emit()
        return done or bool(reason)

    def _catch_up(self) -> None:
        """Take in the draws that PyMC's callback has collected but not yet passed on."""
        for chain, piece in self._pymc.pieces():
            self._intake.take(piece, chain, {"dims": ("draw", ...)})

    @property
    @_locked
    def status(self) -> Status:
        """All that is known so far. Unlike `result`, it raises nothing and warns of nothing."""
        self._catch_up()
        intake = self._intake
        if self._status is None or self._steps_at_status != intake.steps:
            self._status = status_of(intake, self._goal)
            self._steps_at_status = intake.steps
        return self._status

    @_locked
    def result(self) -> MCSEResult:
        """What `mcse_multi`, or else `mcse`, returns for all the draws so far."""
        status = self.status
        if isinstance(status.result, InputError):
            raise status.result
        status.result_messages.emit()
        return status.result

    def diagnose(self) -> Diagnosis:
        """What `diagnose` returns for all the draws so far.

        In its table, ``rhat_split`` cuts each chain near its middle, rather than exactly there.
        """
        return self.status.verdict

    @property
    @_locked
    def done(self) -> bool:
        """Whether the verdict is `precise`, after the least effort.

        If a drift or a disagreement may be emerging, it waits a little longer to see.
        """
        nsim, stream = self.nsim, self._intake.stream
        if stream is None or nsim < self._min_draws or stream.lengths.min() < _LEAST_PER_CHAIN:
            return False
        verdict = self.status.verdict
        return verdict.safe_to_stop and verdict.multivariate == bool(self._goal.multivariate)

    @property
    @_locked
    def draws_needed(self) -> int:
        """About how many more draws it will take, over all chains; 0 when `done`.

        This is always a number, whereas ``diagnose().draws_needed`` is None if more would not help.
        """
        if self.done:
            return 0
        verdict = self.status.verdict
        below_minimum = max(self._min_draws - self.nsim, 0)
        if verdict.draws_needed:
            return max(verdict.draws_needed, below_minimum)
        if below_minimum:
            return below_minimum
        # The verdict names no number, so ask for at least as many again.
        return max(self.nsim, verdict.projected_draws)

    @_locked
    def __repr__(self) -> str:
        return "\n".join([f"Monitor of {self.nsim:,} draws.", *self.status.verdict.lines()])

    @_locked
    def save(self, path: PathLike) -> None:
        """Write the state to `path`, with no pickle. Only an earlier state is ever replaced."""
        self._catch_up()
        dims = self._dims
        if dims:  # JSON has no Ellipsis.
            dims = [None if name is ... else name for name in listed(dims)]
        goal = asdict(self._goal)
        if not self._goal.named:
            del goal["eps"]
        header = {
            "min_draws": self._min_draws,
            "goal": goal,
            "dims": dims,
            "bookmark": self._bookmark,
        }
        intake = self._intake
        write_state(path, header | intake.to_json(), intake.stream, intake.log_density)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Carry on from what `save` wrote to `path`."""
        remember(path)
        with reading(f"{path} as a {MONITOR.name}"):
            header, stream, log_density = read_state(path)
            dims = [... if name is None else name for name in header.get("dims") or ()] or None
            monitor = cls(**header["goal"], min_draws=header["min_draws"], dims=dims)
            monitor._bookmark = header["bookmark"]
            monitor._intake = Intake.from_json(header, stream, log_density)
        return monitor
