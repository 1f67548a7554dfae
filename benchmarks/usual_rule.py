"""The rule that users of Stan and ArviZ go by (Vehtari et al. 2021)."""

from typing import Any

import mcmcse_dask as mc


def usual_rule(x: Any) -> bool:
    """Rank R-hat below 1.01, and bulk and tail ESS above 400; and no divergence."""
    statistics = getattr(x, "sample_stats", {})
    if "diverging" in statistics and statistics["diverging"].any():
        return False
    table = mc.summary(x, rank=True).dropna(subset="r_hat")
    return bool(
        (table["r_hat"] < 1.01).all()
        and not (table[["ess_bulk", "ess_tail"]] <= 400).any(axis=None)
    )
