"""The three ways from the partial results of the reads to a statistic's result.

merged
    A tree merges them into one, from which each part of the parameters is finished.
exchanged
    They are merged into a few bundles, and each bundle is cut by parameter. A part is finished
    from its piece of every bundle, so no task holds them all.
shuffled
    The reads hand on the draws themselves, and Dask's shuffle turns their rows into columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt
from typing import Literal

from dask.system import CPU_COUNT

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.engine.plan import Budget, even_spans, widest_group
from mcmcse_dask.engine.statistic import Request, ranges_of
from mcmcse_dask.run.draws import Draws

# Parameters are finished in parts, side by side. A part costs some milliseconds of Python, so it
# is as large as memory allows; but a small job is still shared among the cores.
_PART_SHARE = 1 / 8  # of a task's memory, which the kept values of one part may take
_LEAST_IN_PART = 1 << 19  # kept values
_LEAST_ON_CLUSTER = 1 << 20  # There, a part also costs a task for each bundle.
_LOCAL_PARTS = min(CPU_COUNT, 4)  # More threads than these would wait for the interpreter.
_BUNDLE_SHARE = 1 / 4  # of a task's memory
# An exchange has a task for each bundle and part, so it is for up to so many tasks' memory.
MOST_EXCHANGED = 32


@dataclass(frozen=True)
class Route:
    """The `way` of the statistics at some `places` of a pass, which are finished together.

    They keep `per_parameter` values of each of `width` parameters. A `joint` statistic is finished
    in one part, or else in `tiles`.
    """

    way: Literal["merged", "exchanged", "shuffled"]
    places: tuple[int, ...]
    width: int
    per_parameter: int
    joint: bool = False
    tiles: int = 0

    def parts(self, columns: slice, budget: Budget) -> list[slice]:
        """Cut some `columns`, or some tiles, into the parts that are finished side by side."""
        width = columns.stop - columns.start
        count = width if self.tiles else min(self._part_count(width, budget), width)
        return [
            slice(columns.start + start, columns.start + stop)
            for start, stop in even_spans(width, count)
        ]

    def _part_count(self, width: int, budget: Budget) -> int:
        """The parts for so many of the parameters: enough for memory, and then for the cores."""
        if self.joint:
            return 1
        cores = budget.cores or _LOCAL_PARTS
        kept = width * self.per_parameter
        for_memory = ceil_divide(kept, int(_PART_SHARE * budget.task) or 1)
        least = _LEAST_ON_CLUSTER if budget.cores else _LEAST_IN_PART
        for_cores = min(cores * width // self.width, kept // least)
        if not budget.cores:  # Threads share their memory, so tiny parts would save none.
            for_memory = min(for_memory, ceil_divide(kept, _LEAST_IN_PART))
        count = max(for_memory, for_cores, 1)
        if count > cores and width == self.width:  # No core should be left with one part more.
            count = ceil_divide(count, cores) * cores
        return count

    def bundle_count(self, width: int, budget: Budget) -> int:
        """The bundles in an exchange of so many of the parameters."""
        kept = width * self.per_parameter
        for_memory = ceil_divide(kept, int(_BUNDLE_SHARE * budget.task) or 1)
        for_cores = min(isqrt(2 * budget.cores * width // self.width), kept // _LEAST_IN_PART)
        return max(for_memory, for_cores, 1)


def routes_of(requests: Sequence[Request], budget: Budget) -> list[Route]:
    """The routes of some `requests` that share a pass.

    Requests of one set of transforms share a shuffle, and those of one width an exchange.
    """
    shuffled = _to_shuffle(requests, budget)
    sharing: dict[tuple[object, ...], list[int]] = {}
    for place, (draws, statistic) in enumerate(requests):
        key: tuple[object, ...]
        if place in shuffled:
            key = ("shuffled", *map(id, draws.transforms))
        elif statistic.cuts and (budget.cores or statistic.needs.resident):
            key = ("exchanged", draws.width)
        else:
            key = ("merged", place)
        sharing.setdefault(key, []).append(place)
    routes = []
    for (way, *_), places in sharing.items():
        draws, statistic = requests[places[0]]
        per_parameter = sum(requests[place][1].needs.per_parameter for place in places)
        if way == "shuffled":
            per_parameter = max(per_parameter // len(places), draws.total)
        needs = statistic.needs
        routes.append(
            Route(way, tuple(places), draws.width, per_parameter, needs.joint, needs.tiles)  # type: ignore[arg-type]
        )
    return routes


def _to_shuffle(requests: Sequence[Request], budget: Budget) -> set[int]:
    """The places of the `requests` whose draws are to be shuffled. That takes a cluster.

    It is for what is too large for one task, and either no smaller than the draws or too large for
    an exchange.
    """
    if not budget.cores:
        return set()
    all_needs = [statistic.needs for _, statistic in requests]
    in_whole_rows = any(needs.joint for needs in all_needs) or any(
        draws.mixes_columns for draws, _ in requests
    )
    places = set()
    for place, ((draws, _), needs) in enumerate(zip(requests, all_needs, strict=True)):
        if needs.joint or needs.kept * draws.width <= budget.task:
            continue
        width = draws.width
        if not in_whole_rows:
            width = widest_group(ranges_of(requests), needs.kept, budget)
        # To shuffle the draws costs little more than to exchange what is over half their size.
        like_the_draws = 2 * needs.kept > draws.total
        most_kept = budget.task if like_the_draws else MOST_EXCHANGED * budget.task
        if needs.kept * width > most_kept and (needs.columns or column_fits(draws, budget)):
            places.add(place)
    return places


def column_fits(draws: Draws, budget: Budget) -> bool:
    """Whether all the `draws` of one parameter are few enough to be one part."""
    return draws.total <= _PART_SHARE * budget.task
