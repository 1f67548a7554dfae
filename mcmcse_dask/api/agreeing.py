"""Whether two runs give the same answer."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, Unpack

from mcmcse_dask.api.differing import tested
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.quantiles import check_quantiles
from mcmcse_dask.api.sides import Side
from mcmcse_dask.base.errors import InputError, check_share
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.readers.weights import NoSuchWeightsError
from mcmcse_dask.results.agreement import Agreement
from mcmcse_dask.results.display import quantile_name
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.known_values import are_known_values, share_in
from mcmcse_dask.run.matching import arranged_like
from mcmcse_dask.run.options import Options, check_options, checks_are_wanted, require_checks
from mcmcse_dask.run.run import Run

DEFAULT_ALPHA = 0.001
# A function that reads an input with some options.
Reader = Callable[[Options], Run]


@documented
def agree(
    x: Any,
    y: Any,
    *,
    alpha: float = DEFAULT_ALPHA,
    quantiles: float | Sequence[float] = (),
    ignore: str | Sequence[str] = (),
    y_options: Options | None = None,
    **options: Unpack[Options],
) -> Agreement:
    """Whether two independent runs agree, within their Monte Carlo errors.

    Each parameter's mean, sd and any quantiles are compared. Parameters are matched by label. A run
    that `diagnose` does not call sound agrees with nothing. Only margins are compared: for a
    correlation, pass a `g` that multiplies the two parameters.

    Parameters
    ----------
    $x
    y : draws or dict
        Another run; or known values, as in ``{"mean": {"mu": 0, "theta": [1, 2]}, "sd": ...}``.
        Those are by label or by variable, and a key such as ``"q50"`` gives a quantile.
    alpha : float
        A bound on the chance that runs of one target are said to differ, in any of the rows.
    quantiles : list of float
        The quantiles to compare too.
    $ignore
    y_options : dict, optional
        Options for `y`, where those differ. The others are for both runs; but an array of
        `log_weights` is for `x` alone, and a name is for whichever run has it.
    $options

    Returns
    -------
    Agreement
        It prints as a few sentences. Its findings are its result, and not warnings.

    $raises

    References
    ----------
    $welch

    Examples
    --------
    >>> agree(draws, mc.examples.var1(seed=1)).ok
    True
    >>> agree(draws, {"mean": {"x": [0, 0.5, 0]}, "sd": {"x": 1}}).differing
    ('x[1]',)
    """
    messages = Messages()
    if not isinstance(y_options, Mapping | None):
        raise InputError(f"y_options must be a dict, not {y_options!r}.")
    shares = check_quantiles(quantiles, messages, options.get("strict", True))
    alpha, kinds = check_share("alpha", alpha), parse_kinds(ignore)
    run, weights_found = read_with_any_weights(partial(read_run, x), options)
    if are_known_values(y, {variable.shape.name for variable in run.variables}):
        if y_options:
            raise InputError("y_options cannot apply: y holds known values, and no draws.")
        run = run if weights_found else read_run(x, options)  # That says what is missing.
        agreement = against_known(run, options, y, alpha, shares, kinds, messages)
    else:
        of_y = options_for_y(options, y_options or {}, messages)
        other = read_second(partial(read_run, y), of_y, weights_found, y_options or {})
        agreement = against_run((run, other), (options, of_y), alpha, shares, kinds, messages)
    messages.emit()
    return agreement


def check_within(within: Any) -> None:
    """Refuse a `within` that is no positive number of sds."""
    if within is not None and not (isinstance(within, Real) and float(within) > 0):
        raise InputError(f"within must be a positive number of sds, not {within!r}.")


def read_with_any_weights(read: Reader, options: Options) -> tuple[Run, bool]:
    """A run; and False if it lacks the `log_weights` that are named, and so was read without."""
    try:
        return read(options), True
    except NoSuchWeightsError:
        return read({**options, "log_weights": None}), False


def read_second(read: Reader, options: Options, first_has_weights: bool, own: Options) -> Run:
    """The second run. It may lack the named weights only if those were meant for the first."""
    if "log_weights" in own and not first_has_weights:
        raise InputError("log_weights names a variable that x does not have.")
    try:
        if first_has_weights and "log_weights" not in own:
            return read_with_any_weights(read, options)[0]
        return read(options)
    except InputError as error:
        raise InputError(f"In the second run: {error}") from error


def options_for_y(shared: Options, own: Options, messages: Messages) -> Options:
    """The options of the second run: its `own`, and else the `shared` ones that can be for both."""
    check_options(own)
    options = shared.copy()
    weights = shared.get("log_weights")
    if "log_weights" not in own and not isinstance(weights, str | bool | None):
        messages.add_reading("log_weights as those of x alone; y_options can give y its own")
        del options["log_weights"]
    return {**options, **own}


def against_run(
    runs: Sequence[Run],
    options: Sequence[Options],
    alpha: float,
    shares: Sequence[float],
    ignore: tuple[str, ...],
    messages: Messages,
    checkpoints: Sequence[Checkpoint | None] = (None, None),
) -> Agreement:
    """The agreement of two `runs`, each with its `options`. Warnings stay in `messages`."""
    for each in options:
        require_checks(checks_are_wanted(each))
    runs = [runs[0], arranged_like(runs[1], runs[0])]
    if options[0].get("g") is not None and options[0]["g"] is options[1].get("g"):
        _check_same_columns(*runs)
    x, y = (
        Side.of_run(name, run, its_options, shares, ignore, messages, checkpoint)
        for name, run, its_options, checkpoint in zip("xy", runs, options, checkpoints, strict=True)
    )
    return tested(x, y, alpha, messages)


def _check_same_columns(x: Run, y: Run) -> None:
    """Refuse two runs for one `g`, which goes by position, if they have a label in two places."""
    in_x, in_y = (Draws.of(run).layout.labels for run in (x, y))
    for ours, theirs in zip(in_x, in_y, strict=False):
        if ours != theirs and (ours in in_y or theirs in in_x):
            raise InputError(
                f"g would get {ours} from x where it gets {theirs} from y. Select the same "
                "parameters in both, or give y its own g in y_options."
            )


def against_known(
    run: Run,
    options: Options,
    known: Mapping[Any, Any],
    alpha: float,
    shares: Sequence[float],
    ignore: tuple[str, ...],
    messages: Messages,
    checkpoint: Checkpoint | None = None,
) -> Agreement:
    """The agreement of a `run` with some `known` values. Warnings stay in `messages`."""
    require_checks(checks_are_wanted(options))
    of_known = {key: share for key in known if (share := share_in(key)) is not None}
    known_shares = check_quantiles(list(of_known.values()), messages, strict=True)
    by_name = {
        quantile_name(of_known[key]) if key in of_known else key: known[key] for key in known
    }
    for name in map(quantile_name, shares):
        if name not in by_name:
            raise InputError(f"quantiles asks for {name}, but the known values have no {name!r}.")
    x = Side.of_run("x", run, options, known_shares, ignore, messages, checkpoint)
    is_selection = bool(options.get("var_names") or options.get("coords"))
    return tested(x, Side.of_known(by_name, x, is_selection), alpha, messages)
