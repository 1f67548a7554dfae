"""Can this run be trusted, and is it long enough?"""

from collections.abc import Sequence
from typing import Any, Unpack

from mcmcse_dask.api.analysis import answer
from mcmcse_dask.api.assessment import assess
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.tabulating import Columns
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.goal import DEFAULT_EPS, Goal
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.checks.warnings import without
from mcmcse_dask.diagnostics.rhat import OF_WALKERS
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options


@documented
def diagnose(
    x: Any,
    *,
    eps: float = DEFAULT_EPS,
    alpha: float = 0.05,
    multivariate: bool | None = None,
    ignore: str | Sequence[str] = (),
    **options: Unpack[Options],
) -> Diagnosis:
    """Whether a run can be trusted, whether it is precise enough, and if not, what to do.

    It reads the draws once, with the sampler's own statistics if there are any. Its findings are
    its result, and not warnings. No check can see a mode that no chain has found.

    Parameters
    ----------
    $x
    $eps
    $alpha
    multivariate : bool, optional
        By default every mean must meet the goal. If True, the volume of their joint region must
        instead, as in R's mcmcse, and single means may be far less precise. If False, no p × p
        matrix is formed at all.
    $ignore
    $options

    Returns
    -------
    Diagnosis
        It prints as a few sentences.

    $raises

    References
    ----------
    $vats
    $vehtari

    Examples
    --------
    >>> verdict = diagnose(draws, eps=0.1)
    >>> verdict.ok, verdict.precise
    (True, True)
    >>> [problem.kind for problem in diagnose(draws + draws["chain"]).problems]
    ['chains-disagree']
    """
    messages = Messages()
    goal = Goal(eps, alpha, multivariate, parse_kinds(ignore))
    spec = choose_estimator(messages)

    def question(draws: Draws) -> Analysis[Diagnosis]:
        return assess(draws, spec, Columns(), goal, read_sampler(draws), messages)

    verdict = answer(read_run(x, options), options, messages, question)
    # The verdict does not rest on R-hat.
    messages.discard(OF_WALKERS)
    without(verdict.problems, messages).emit()
    return verdict.with_messages(messages)
