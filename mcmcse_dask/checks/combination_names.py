"""Combinations that a reader can take in, such as a − b, in the place of noisy fitted weights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import listing
from mcmcse_dask.checks.evidence import Evidence

_MOST_TERMS, _MOST_AVERAGES, _MOST_LISTED = 4, 3, 4
_DIGITS = (1, 2, 3, 5)  # to which weights are rounded; a thin ridge takes more
_NOTABLE = 0.25  # of the largest weight in sds, from which a parameter is named


@dataclass(frozen=True, eq=False)
class Combination:
    """A weighted sum of the parameters, with a `name` for it and the `places` of its main terms.

    `weights` apply to the draws, and `in_sds` gives the same sum from standard units.
    """

    name: str
    weights: Floats
    in_sds: Floats
    places: Ints


def _sds(evidence: Evidence) -> Floats:
    """The unweighted sd of each parameter that may be combined, and 0 for the others."""
    sd = evidence.moments.sd / evidence.first_pass.rescaling.scale
    return np.where(evidence.candidates, sd, 0)


def _for_the_draws(direction: Floats, sds: Floats) -> Floats:
    """Weights in standard units as weights of the draws, scaled so that the largest is 1."""
    weights = np.divide(direction, sds, out=np.zeros_like(sds), where=sds > 0)
    return np.asarray(weights / weights[np.abs(weights).argmax()])


def _formula(weights: Floats, labels: list[str]) -> str:
    """A sum as text, such as "a − 0.5·b". The first weight is positive."""
    text = ""
    for weight, label in zip(weights, labels, strict=True):
        if text:
            text += " + " if weight > 0 else " − "
        text += label if abs(weight) == 1 else f"{abs(weight):.6g}·{label}"
    return text


def _few_terms(direction: Floats, evidence: Evidence) -> Iterator[Combination]:
    """The one, two, three and four largest terms, with ever less rounded weights."""
    sds, largest_first = _sds(evidence), np.argsort(-np.abs(direction))
    for count in range(1, min(_MOST_TERMS, int(np.count_nonzero(direction))) + 1):
        places = np.sort(largest_first[:count])
        exact = _for_the_draws(direction[places], sds[places])
        for digits in _DIGITS:
            weights = np.zeros(len(sds))
            weights[places] = [float(f"{weight:.{digits}g}") for weight in exact]
            weights[places] *= np.sign(exact[0])
            name = _formula(weights[places], [evidence.label(j) for j in places])
            yield Combination(name, weights, weights * sds, places)


def _averages(direction: Floats, evidence: Evidence) -> Iterator[Combination]:
    """The averages of the few variables whose elements have the most weight in common."""
    sds, shapes = _sds(evidence), evidence.draws.layout.shapes
    widths = np.array([shape.width for shape in shapes])
    starts = widths.cumsum() - widths
    elements = np.add.reduceat(sds > 0, starts)
    common = np.abs(np.add.reduceat(direction, starts)) / np.sqrt(np.maximum(elements, 1))
    several = np.flatnonzero(elements > 1)
    for i in several[np.argsort(-common[several])][:_MOST_AVERAGES]:
        places = starts[i] + np.flatnonzero(sds[starts[i] : starts[i] + widths[i]])
        weights = np.zeros(len(sds))
        weights[places] = 1 / len(places)
        yield Combination(f"the average of {shapes[i].name}[…]", weights, weights * sds, places)


def plain_forms(direction: Floats, evidence: Evidence) -> list[Combination]:
    """Plain combinations that may be near a `direction` in standard units, the plainest first."""
    return [*_few_terms(direction, evidence), *_averages(direction, evidence)]


def unnamed(direction: Floats, evidence: Evidence) -> Combination:
    """A `direction` in standard units as it is, called by its largest terms."""
    sds, sizes = _sds(evidence), np.abs(direction)
    largest_first = np.argsort(-sizes)
    places = largest_first[: max((sizes >= _NOTABLE * sizes.max()).sum(), 2)]
    name = f"a combination of {listing(evidence.draws.layout.labels[places], _MOST_LISTED)}"
    weights = _for_the_draws(direction, sds)
    return Combination(name, weights, weights * sds, places)
