"""What the plots of one parameter share: its label, its chains' colours, and marks on an axis."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.plots.canvas import ACCENT, CHAINS, GREY, Axes, in_unit, literal
from mcmcse_dask.plots.profiles import Profile
from mcmcse_dask.results.display import count_of

MOST_MARKS = 300  # such as divergences, in one picture
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1.2, 1, 1.2)))


class ChainGroup(NamedTuple):
    """Chains that are drawn as one: a single chain in its colour, or all the others in grey."""

    name: str  # for a tick
    label: str  # for a legend
    chains: Bools  # which of all the chains belong to it
    colour: str
    dashes: object = "-"
    layer: float = 1  # Those with a colour lie on top.


def chain_groups(profile: Profile) -> Iterator[ChainGroup]:
    """A group for each chain that has a colour of its own, and then one for any that are left."""
    places = np.arange(len(profile.chain_names))
    for i, place in enumerate(profile.coloured):
        name = literal(profile.chain_names[place], 14)
        label = f"chain {name}" if i == 0 else name
        # If there are colours enough, a chain keeps its colour even in a plot of only some chains.
        style = place if len(places) <= len(CHAINS) else i
        yield ChainGroup(name, label, places == place, CHAINS[style], _DASHES[style % len(_DASHES)])
    others = ~np.isin(places, profile.coloured)
    if others.any():
        yield ChainGroup("others", count_of(others.sum(), "other"), others, GREY, layer=0.5)


def legend_label(profile: Profile, group: ChainGroup) -> str | None:
    """A group's entry in the legend; None if the run has only one chain."""
    # The space is there because matplotlib leaves out a label that starts with an underscore.
    return f" {group.label}" if len(profile.chain_names) > 1 else None


def axis_label(profile: Profile, quantity: str = "", has_units: bool = True) -> str:
    """The label of an axis that shows the parameter, "x", or a `quantity` of it, "mean of x"."""
    name = " of ".join(filter(None, [quantity, profile.label])) or "value"
    return in_unit(name, profile.unit if has_units else 1)


def shade_burn_in(ax: Axes, start: float, stop: float, label: str = "burn-in") -> None:
    """Shade the x axis from `start` to `stop`, unless that range is empty."""
    if stop > start:
        ax.axvspan(start, stop, color=ACCENT, alpha=0.16, lw=0, label=label, zorder=0)


def thinned_to(values: Floats, most: int) -> Floats:
    """At most `most` of the rows of `values`, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(len(values), most)).astype(int)]


def rug(ax: Axes, x: Floats, height: float, marker: str, label: str) -> None:
    """Draw a row of markers at the finite `x`, at a `height` from 0 (bottom) to 1 (top)."""
    x = thinned_to(np.unique(x[np.isfinite(x)]), MOST_MARKS)
    if not len(x):
        return
    ax.plot(
        x,
        np.full(len(x), height),
        marker,
        label=label,
        ms=7 if marker == "|" else 5,
        color=ACCENT,
        transform=ax.get_xaxis_transform(),
    )
