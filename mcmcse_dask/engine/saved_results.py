"""A pass that saves only its results, part by part, as what it keeps is as large as the draws."""

from collections.abc import Sequence
from typing import Any

from dask.tokenize import tokenize

from mcmcse_dask.engine.building import Pass
from mcmcse_dask.engine.checkpoint import Checkpoint, Part
from mcmcse_dask.engine.plan import Group
from mcmcse_dask.engine.routes import Route
from mcmcse_dask.engine.saved_partials import spans_of, stamp_of
from mcmcse_dask.engine.statistic import Span
from mcmcse_dask.run.stamps import digest


def family_of(builder: Pass, route: Route, checkpoint: Checkpoint) -> str:
    """The name that the saved results of a `route` share."""
    requests = [builder.requests[place] for place in route.places]
    asked = tokenize([(draws.transforms, statistic) for draws, statistic in requests])
    labels = digest(list(requests[0][0].layout.labels))
    return checkpoint.family("results", asked, tokenize(builder.ranges.lengths), labels)


def columns_of(part: Part) -> slice:
    """The parameters, or the tiles, whose results are in a `part`. Its one span stands for them."""
    [span] = part.spans
    return slice(span.start, span.stop)


def _span_for(columns: slice) -> Span:
    """The span that stands for some `columns`. Only its start and its stop have a meaning."""
    return Span(0, 0, int(columns.start), int(columns.stop), 0)


class SavedResults:
    """For each route, the `parts` of one `group` of columns; and the results of those `saved`.

    A saved part is used however the parameters were cut then, as on a cluster of another size.
    """

    def __init__(self, builder: Pass, group: Group, checkpoint: Checkpoint) -> None:
        self.plan = group
        self.checkpoint = checkpoint
        self.reader = builder.stored_reader(group)
        self._stamp = stamp_of(spans_of(group.tasks, self.reader), self.reader, checkpoint)
        self.saved: dict[Part, list[Any]] = {}
        self.parts: dict[Route, list[Part]] = {}

    def take(self, builder: Pass, route: Route, family: str, found: Sequence[Part]) -> None:
        """Cut the columns of a `route` into parts: those `found` that will serve, and new ones."""
        extent = builder.extent(route, self.plan)
        parts = self.parts[route] = []
        reached = extent.start

        def add_new(stop: int) -> None:
            if stop > reached:
                for columns in route.parts(slice(reached, stop), builder.budget):
                    parts.append(Part(family, (_span_for(columns),), self._stamp))

        for part in found:
            columns = columns_of(part)
            fits = (
                part.stamp == self._stamp and reached <= columns.start < columns.stop <= extent.stop
            )
            if fits and (results := self.checkpoint.load(part)) is not None:
                add_new(columns.start)
                parts.append(part)
                self.saved[part] = results
                reached = columns.stop
        add_new(extent.stop)

    def missing(self, route: Route) -> list[Part]:
        """The parts of a `route` that are not saved."""
        return [part for part in self.parts[route] if part not in self.saved]

    def release(self) -> None:
        """Let go of the saved results, once they are handed on."""
        self.saved = {part: [] for part in self.saved}

    def keep(self) -> None:
        """Tell the checkpoint that these parts are in use. To lack any is to read the group."""
        values = int(self.reader.ranges.lengths.sum()) * self.plan.width
        reused = not any(map(self.missing, self.parts))
        for parts in self.parts.values():
            for part in parts:
                self.checkpoint.keep(part, values, reused)
                values = 0  # The group's values count once.
