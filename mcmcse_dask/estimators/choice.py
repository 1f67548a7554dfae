"""The arguments that choose an estimator, checked once."""

from mcmcse_dask.base.errors import FallbackWarning, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.parts.lugsail import Lugsail, LugsailSpec
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Size
from mcmcse_dask.estimators.repair import REPAIRS
from mcmcse_dask.estimators.table import DEFAULT, ESTIMATORS, FOR_QUANTILES, PER_PARAMETER


def choose_estimator(
    messages: Messages,
    methods: tuple[str, ...] = PER_PARAMETER,
    method: str = DEFAULT.name,
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    repair: str | None = "rescale",
    strict: bool = True,
) -> EstimatorSpec:
    """With no arguments but `messages`, the default."""
    if method not in methods:
        if strict:
            raise unknown("method", method, methods, " here" * (method in FOR_QUANTILES))
        messages.add(f'Unknown method {method!r}; using "{DEFAULT.name}".', FallbackWarning)
        method = DEFAULT.name
    if repair not in (None, *REPAIRS):
        raise unknown("repair", repair, REPAIRS)
    estimator = ESTIMATORS[method]
    parsed = Lugsail.parse(lugsail, estimator.window.exponent, messages)
    if estimator.plain is None:
        if parsed.asked_for:
            messages.add(f"{method} has no lugsail, so none is used.", FallbackWarning)
        parsed = Lugsail()
    spec = EstimatorSpec(estimator, "auto" if size is None else size, parsed, repair)
    if not estimator.has_size and not spec.automatic:
        messages.add(f"{method} has no batch size, so size={size!r} is unused.", FallbackWarning)
    return spec
