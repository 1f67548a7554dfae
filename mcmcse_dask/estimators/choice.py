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
    return not isinstance(argument, _Unnamed)


def _estimator(
    method: str, methods: tuple[str, ...], classic: bool, strict: bool, messages: Messages
) -> Estimator:
    if not is_named(method):
        return CLASSIC if classic else DEFAULT
    if method in methods:
        return ESTIMATORS[method]
    if strict:
        raise unknown("method", method, methods, " here" * (method in FOR_QUANTILES))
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
    """With no arguments but `messages`, the default."""
    estimator = _estimator(method, methods, is_named(size) or is_named(lugsail), strict, messages)
    if repair not in (None, *REPAIRS):
        raise unknown("repair", repair, REPAIRS)
    parsed = Lugsail.parse(lugsail, estimator.window.exponent, messages)
    spec = EstimatorSpec(
        estimator,
        "auto" if size is None else size,
        parsed if estimator.plain else Lugsail(),
        repair,
    )
    if estimator.multiscale and (parsed.asked_for or not spec.automatic):
        raise InputError(
            f'size and lugsail cannot apply to method="{estimator.name}". Leave the method out.'
        )
    if estimator.plain is None and parsed.asked_for:
        messages.add(f"{method} has no lugsail, so none is used.", FallbackWarning)
    if not estimator.has_size and not spec.automatic:
        messages.add(f"{method} has no batch size, so size={size!r} is unused.", FallbackWarning)
    return spec
