"""The arguments that choose an estimator, checked once."""

from mcmcse_dask.base.errors import FallbackWarning, InputError, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.lugsail import Lugsail, LugsailSpec
from mcmcse_dask.estimators.parts.record import Estimator, EstimatorSpec, Size
from mcmcse_dask.estimators.repair import REPAIRS
from mcmcse_dask.estimators.table import CLASSIC, DEFAULT, ESTIMATORS, FOR_QUANTILES, PER_PARAMETER


class _Unnamed(str):
    """The "auto" of an argument that was not passed. It reads as that word in a signature."""


UNNAMED: str = _Unnamed("auto")


def is_named(argument: object) -> bool:
    """Whether the user passed this argument, rather than leaving it at `UNNAMED`."""
    return not isinstance(argument, _Unnamed)


def _estimator(
    method: str, methods: tuple[str, ...], classic: bool, strict: bool, messages: Messages
) -> Estimator:
    """The record of `method`, which must be among the allowed `methods`.

    With no method named it is the default, or batch means if `classic`. An unknown one is an error
    if `strict`, and otherwise gives batch means with a warning.
    """
    if not is_named(method):
        return CLASSIC if classic else DEFAULT
    if method in methods:
        return ESTIMATORS[method]
    if strict:
        where = " here" if method in FOR_QUANTILES else ""  # It is a method of other functions.
        raise unknown("method", method, methods, where)
    messages.add(f'Unknown method {method!r}; using "{CLASSIC.name}".', FallbackWarning)
    return CLASSIC


def choose_estimator(
    messages: Messages,
    methods: tuple[str, ...] = PER_PARAMETER,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    repair: str | None = "rescale",
    strict: bool = True,
) -> EstimatorSpec:
    """Check the user's method, size, lugsail and repair, and return them as one record.

    `methods` are those that the caller allows. With nothing named, the result is the default
    method; a size or a lugsail alone chooses batch means. Unless `strict`, an unknown method is a
    warning rather than an error.
    """
    classic = is_named(size) or is_named(lugsail)
    estimator = _estimator(method, methods, classic, strict, messages)
    if repair not in (None, *REPAIRS):
        raise unknown("repair", repair, REPAIRS)
    parsed_lugsail = Lugsail.parse(lugsail, estimator.window.exponent, messages)
    spec = EstimatorSpec(
        estimator,
        "auto" if size is None else size,
        parsed_lugsail if estimator.plain else Lugsail(),
        repair,
    )
    if estimator.multiscale and (parsed_lugsail.asked_for or not spec.automatic):
        raise InputError(
            f'size and lugsail cannot apply to method="{estimator.name}". Leave the method out.'
        )
    if estimator.plain is None and parsed_lugsail.asked_for:
        messages.add(f"{method} has no lugsail, so none is used.", FallbackWarning)
    if not estimator.has_size and not spec.automatic:
        messages.add(f"{method} has no batch size, so size={size!r} is unused.", FallbackWarning)
    return spec
