"""From the two sides of a comparison to its rows, and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mcmcse_dask.api.sides import Side
from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import DegenerateWarning, InputError, InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.formulas.differences import Differences, Estimates
from mcmcse_dask.results.agreement import Agreement

_NORMAL_IQR = 2 * ndtri(0.75)  # in sds
_MOST_LISTED = 4
_MOMENTS = ("mean", "sd")
_SURE_Z = 10  # beyond which no long tail explains a difference
_RARE_VISITS = 12  # A state that is due fewer effective visits than this may be missed by chance.


def tested(x: Side, y: Side, alpha: float, messages: Messages) -> Agreement:
    """The agreement of two sides, with the chance `alpha` of finding any difference in vain."""
    labels = _shared_labels(x.table.index, y.table.index)
    only_in_x, only_in_y = (side.table.index.difference(labels, sort=False) for side in (x, y))
    _warn_of_offsets(labels, only_in_x, only_in_y, messages)
    if len(only_in_y) and not y.verdict:
        message = f"There are known values for {listing(only_in_y)}, which x does not have."
        messages.add(message, InputWarning)
    rows = _all_rows(x, y, labels, messages)
    a, b = (Estimates(*(rows[name].to_numpy() for name in _columns_of(side))) for side in "xy")
    differences = Differences.of(a, b, alpha, rows["period"].to_numpy())
    # A parameter that is finite in one run alone differs, whatever the errors.
    is_finite_in_one = np.isfinite(a.value) != np.isfinite(b.value)
    # So does the sd of one that has no variance on one side, and surely has one on the other.
    unlike = [
        *x.without_variance.intersection(y.has_light_tails),
        *y.without_variance.intersection(x.has_light_tails),
    ]
    if unlike:
        messages.add(f"The tails of {listing(unlike)} leave no variance on one side alone.")
    has_unlike_tails = rows.index.isin([(label, "sd") for label in unlike])
    is_exact = differences.error == 0
    table = pd.DataFrame(
        {
            "x": a.value,
            "y": b.value,
            "difference": differences.difference,
            "error": differences.error,
            "z": differences.z,
            "p_value": differences.p_value,
            "differs": differences.differs | is_finite_in_one | has_unlike_tails,
            "detectable": np.where(is_exact, 0, differences.detectable / rows["spread"]),
        },
        rows.index,
    )
    _note_doubts(table, [*x.long_tailed, *y.long_tailed], messages)
    is_compared = (table["z"].notna() | table["differs"]).groupby("parameter", sort=False).any()
    not_compared = tuple(is_compared.index[~is_compared])
    if not_compared:
        messages.add(f"Nothing could be compared for {listing(not_compared)}.", DegenerateWarning)
    assert x.verdict, "the first side is a run"
    verdicts = {"x": x.verdict} | ({"y": y.verdict} if y.verdict else {})
    return Agreement(
        table, alpha, verdicts, tuple(only_in_x), tuple(only_in_y), not_compared, messages.texts
    )


def _note_doubts(table: pd.DataFrame, long_tailed: list[str], messages: Messages) -> None:
    """Note runs that are one and the same, and differences that long tails may have made."""
    varying = table[table["error"] > 0]
    if len(varying) and (varying["difference"] == 0).all():
        messages.add("Every estimate is the very same in both. Runs must be independent.")
    differing = table[table["differs"]].reset_index()
    is_doubtful = differing["statistic"].isin(_MOMENTS) & (differing["z"].abs() < _SURE_Z)
    doubtful = set(differing["parameter"]) - set(differing["parameter"][~is_doubtful])
    if doubtful := doubtful.intersection(long_tailed):
        messages.add(
            f"The tails of {listing(sorted(doubtful))} are long, and errors are too small in a run "
            "that has missed their far end. To be sure, run longer, or compare quantiles or logs."
        )


def _columns_of(side: str) -> tuple[str, str, str]:
    return side, f"error_{side}", f"dof_{side}"


def _shared_labels(in_x: pd.Index, in_y: pd.Index) -> pd.Index:
    """The labels that both sides have, in the order of the first."""
    if in_x.equals(in_y):
        return in_x
    for name, labels in (("x", in_x), ("y", in_y)):
        if not labels.is_unique:
            repeated = listing(labels[labels.duplicated()], _MOST_LISTED)
            raise InputError(f"The labels in {name} repeat, and so cannot be matched: {repeated}.")
    shared = in_x[in_x.isin(in_y)]
    if shared.empty:
        raise InputError(
            f"x and y have no parameter in common. x has {listing(in_x, _MOST_LISTED)}, and y has "
            f"{listing(in_y, _MOST_LISTED)}. Give them the same names."
        )
    return shared


def _warn_of_offsets(
    shared: pd.Index, only_in_x: pd.Index, only_in_y: pd.Index, messages: Messages
) -> None:
    """Warn of a variable that may be counted from 0 in one run, and from 1 in the other."""

    def variables(labels: pd.Index) -> set[str]:
        return {label.partition("[")[0] for label in labels}

    if in_part := variables(only_in_x) & variables(only_in_y) & variables(shared):
        messages.add(
            f"Each side has elements of {listing(sorted(in_part))} that the other lacks. If one "
            "counts from 0 and the other from 1, the wrong ones are compared.",
            InputWarning,
        )


def _all_rows(x: Side, y: Side, labels: pd.Index, messages: Messages) -> pd.DataFrame:
    """A row for each of the `labels` and each statistic: both estimates, a spread, a period."""
    heavy = labels.isin([*x.without_variance, *y.without_variance])
    runs = [side for side in (x, y) if side.verdict]
    spread = _pooled([run.at(labels).table["sd"].to_numpy() for run in runs])
    of_quartiles = []
    if heavy.any():
        quartiles = [run.quartiles(labels[heavy]) for run in runs]
        widths = [(each.table["q75"] - each.table["q25"]).to_numpy() for each in quartiles]
        width = _pooled(widths)
        spread[heavy] = np.where(width > 0, width / _NORMAL_IQR, spread[heavy])
        if y.verdict:
            places = np.flatnonzero(heavy)
            of_quartiles = [
                _rows(quartiles[0], quartiles[1], name, places)
                for name in quartiles[0].statistics
                if name not in y.statistics
            ]
        instead = "Their quartiles are compared." if y.verdict else "Give known quantiles for them."
        messages.add(
            f"The means and sds of {listing(labels[heavy])} have no error, as their tails are too "
            f"heavy. {instead}"
        )
    x, y = x.at(labels), y.at(labels)
    periods = x.table["period"].to_numpy()
    parts = [_rows(x, y, name, np.arange(len(labels))) for name in y.statistics]
    rows = pd.concat(parts + of_quartiles).sort_values("place", kind="stable")
    places = rows["place"].to_numpy()
    rows.loc[heavy[places] & rows["statistic"].isin(_MOMENTS), "error_x"] = np.nan
    rows["spread"] = spread[places]
    rows["period"] = np.where(rows["statistic"] == "sd", np.inf, periods[places])
    rows.index = pd.MultiIndex.from_arrays(
        [labels[places], rows["statistic"]], names=["parameter", "statistic"]
    )
    return rows if y.verdict else rows[rows["y"].notna()]


def _pooled(spreads: list[Floats]) -> Floats:
    """The root mean square of each parameter's spread in one run or two."""
    return np.array(np.hypot.reduce(spreads, axis=0) / np.sqrt(len(spreads)))


def _rows(x: Side, y: Side, statistic: str, places: Ints) -> pd.DataFrame:
    """The estimates of one `statistic` on both sides, whose parameters have these `places`."""
    a, b = x.estimates(statistic), y.estimates(statistic)
    if x.verdict and y.verdict:
        ratio = y.verdict.draws / x.verdict.draws
        a, b = _with_error_of(a, b, ratio), _with_error_of(b, a, 1 / ratio)
    elif x.verdict and statistic in _MOMENTS:
        # A whole number that never moved cannot refute the known values of a rare state.
        chance = np.abs(a.value - b.value) if statistic == "mean" else b.value**2
        is_rare = (chance > 0) & (chance * x.verdict.ess < _RARE_VISITS)
        is_unseen = is_rare & (a.error == 0) & (x.table["mean"].to_numpy() % 1 == 0)
        a = replace(a, error=np.where(is_unseen, np.nan, a.error))
    columns = {"place": places, "statistic": statistic}
    for side, estimates in (("x", a), ("y", b)):
        values = estimates.value, estimates.error, estimates.dof
        columns |= zip(_columns_of(side), values, strict=True)
    return pd.DataFrame(columns)


def _with_error_of(own: Estimates, other: Estimates, times_longer: float) -> Estimates:
    """A run's `own` estimates, with an error for a parameter that varies only in the `other` run.

    It may have missed a rare state by chance. Its error is then the other's, at its own length.
    """
    is_unseen = (own.error == 0) & (other.error > 0)
    return replace(
        own,
        error=np.where(is_unseen, other.error * np.sqrt(times_longer), own.error),
        dof=np.where(is_unseen, other.dof, own.dof),
    )
