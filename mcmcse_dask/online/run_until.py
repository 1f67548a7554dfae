"""Running a sampler until it has done enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from mcmcse_dask.api.assessment import CHEAP_MATRIX
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.base.errors import ConvergenceWarning, InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.goal import DEFAULT_EPS
from mcmcse_dask.engine.progress import gauge
from mcmcse_dask.online.drivers import Driver, driver_of
from mcmcse_dask.online.intake import Intake
from mcmcse_dask.online.monitor import Monitor
from mcmcse_dask.online.patience import Patience, uninterrupted
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.run.options import Options

# A round is half of what seems to be lacking, within these shares of the run so far.
_LEAST_ROUND, _MOST_ROUND = 0.03, 0.25


@dataclass
class _SamplingLoop:
    """Advances a sampler in rounds, and feeds each round's draws to a monitor."""

    driver: Driver
    monitor: Monitor
    options: Options
    patience: Patience = field(default_factory=Patience)

    @property
    def steps(self) -> int:
        """The draws, with any burn-in, that all chains gave the monitor since it was made or
        loaded.
        """
        return self.monitor._intake.steps

    def feed(self) -> bool:
        """Pass the sampler's new draws to the monitor, and return whether there were any."""
        with uninterrupted():
            steps_before = self.steps
            piece = self.driver.take()
            if piece is None:
                return False
            self.monitor.update(piece, **self.options)
            return self.steps > steps_before

    def run(self, max_draws: int, show: Callable[[float, str], None]) -> str | None:
        """Sample until the monitor is done, and return None; or return why it stopped short.

        `show` is given the share of the needed ESS that is reached, and a line of progress.
        """
        wanted = 0
        self.feed()
        while True:
            if self.steps and self.patience.due(self.steps):
                status = self.monitor.status
                show(status.verdict.ess / status.verdict.needed_ess, status.line)
                if self.monitor.done:
                    return None
                if reason := self.patience.reason_to_give_up(status.verdict, self.steps):
                    return reason
                least, most = _LEAST_ROUND * self.steps, _MOST_ROUND * self.steps
                wanted = int(np.ceil(np.clip(self.monitor.draws_needed / 2, least, most)))
            if not self.driver.advance(wanted, max_draws - self.steps) or not self.feed():
                break
        if self.monitor.done:
            return None
        return f"Stopped after {self.steps:,} draws, at max_draws={max_draws:,} or the last draw."


@documented
def run_until(
    sampler: Any,
    *args: Any,
    eps: float = DEFAULT_EPS,
    alpha: float = 0.05,
    max_draws: int = 10_000_000,
    min_draws: int = 1000,
    multivariate: bool | None = None,
    burn: int | str = "auto",
    ignore: str | Sequence[str] = (),
    var_names: str | Sequence[str] | None = None,
    dims: Sequence[Any] | None = None,
    progress: bool | None = None,
    **kwargs: Any,
) -> Diagnosis:
    """Run a sampler until its verdict is `precise`. The draws stay with the sampler.

    It ends early, with a warning that says why, when more draws cannot help, at `max_draws`, and
    on Ctrl-C. For PyMC, use `Monitor.callback`.

    Parameters
    ----------
    sampler : object
        emcee's or zeus's ``EnsembleSampler``; NumPyro's ``MCMC``; or a function or an iterator that
        gives the next draws in any form that `Monitor.update` takes, and None when it has no more.
    args, kwargs : optional
        For the sampler: emcee's initial state, or NumPyro's key and the model's arguments. With
        None for that state or key, it carries on from the draws that it has.
    $eps
    $alpha
    max_draws, min_draws : int
        In all chains or walkers together.
    multivariate : bool, optional
        As in `diagnose`.
    burn : int or "auto"
        The draws to leave out of the verdict, from the start of each chain.
    $ignore
    var_names : str or list of str, optional
        The variables to judge.
    dims : tuple, optional
        The axes of what a function returns.
    progress : bool, optional
        Show the way to the goal. The default is to do so in a terminal or a notebook.

    Returns
    -------
    Diagnosis
        Its `burn` is how many draws of each chain to discard.

    $raises

    References
    ----------
    $vats

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> run_until(lambda: rng.normal(size=(4, 500, 2)), eps=0.1).precise
    True
    """
    if not isinstance(max_draws, Real) or not max_draws >= 1:
        raise InputError(f"max_draws must be a positive number, not {max_draws!r}.")

    monitor = Monitor(
        eps, alpha, multivariate=multivariate, min_draws=min_draws, burn=burn, ignore=ignore
    )
    if multivariate is None:  # Only the verdict is returned, so a costly matrix would be wasted.
        monitor._intake = Intake(burn, joint=None, most_joint=CHEAP_MATRIX)
    options: Any = {"var_names": var_names, "dims": dims}
    options = {name: value for name, value in options.items() if value is not None}
    loop = _SamplingLoop(driver_of(sampler, args, kwargs), monitor, options)
    try:
        with gauge(progress) as show:
            reason = loop.run(int(min(max_draws, 1 << 62)), show)
    except KeyboardInterrupt:
        loop.feed()
        reason = f"Interrupted after {loop.steps:,} draws."
    finally:
        loop.driver.close()
    verdict = loop.monitor.diagnose()
    if reason is None:
        return verdict
    Messages([(reason, ConvergenceWarning)]).emit()
    return replace(verdict, messages=(reason, *verdict.messages))
