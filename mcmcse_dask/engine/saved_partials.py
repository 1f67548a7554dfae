"""A pass that saves the partial results of its draws, in parts, and reads only those it lacks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from dask.tokenize import tokenize

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.engine.building import Pass
from mcmcse_dask.engine.checkpoint import Checkpoint, Part
from mcmcse_dask.engine.fused import Fused, Partials
from mcmcse_dask.engine.nested import Sized
from mcmcse_dask.engine.plan import Group, Portion
from mcmcse_dask.engine.reading import Reader
from mcmcse_dask.engine.statistic import Span
from mcmcse_dask.run.stamps import digest

_Tasks = list[list[Portion]]


def span_of(portion: Portion, reader: Reader) -> Span:
    """The draws of a `portion` and its chains' length, as plain ints that JSON can hold."""
    return Span(
        chain=int(portion.chain),
        chains=int(portion.count),
        start=int(portion.start),
        stop=int(portion.stop),
        length=int(reader.ranges.lengths[portion.chain]),
    )


def spans_of(tasks: _Tasks, reader: Reader) -> list[Span]:
    """The draws of some `tasks`, with those that follow each other in a chain as one span."""
    spans: list[Span] = []
    for span in (span_of(portion, reader) for portions in tasks for portion in portions):
        if spans and (spans[-1].chain, spans[-1].stop) == (span.chain, span.start):
            spans[-1] = spans[-1]._replace(stop=span.stop)
        else:
            spans.append(span)
    return spans


def stamp_of(spans: Sequence[Span], reader: Reader, checkpoint: Checkpoint) -> str:
    """The stamp that the files behind some `spans` have now."""
    portions = [Portion(span.chain, span.chains, span.start, span.stop, 1) for span in spans]
    return digest([reader.stamp(portion, checkpoint.stamps) for portion in portions])


def _carried(checkpoint: Checkpoint, part: Part, fused: Fused) -> Partials | None:
    """Each statistic's saved partial result for a `part`, brought up to the chains' lengths.

    Returns None if the file cannot be read, or any of the statistics cannot use what it holds.
    """
    partials: Partials | None = checkpoint.load(part)
    if partials is None or not all(statistic.grows for statistic in fused.statistics):
        return partials
    carried = {
        place: fused.statistics[place].carried(saved, part.spans)
        for place, saved in partials.items()
    }
    return None if any(state is None for state in carried.values()) else carried


def loaded(checkpoint: Checkpoint, part: Part, fused: Fused) -> Sized:
    """The task that loads a `part` that was found to be of use."""
    partials = _carried(checkpoint, part, fused)
    if partials is None:
        raise InputError(f"{checkpoint.folder} was changed while the job ran.")
    return Sized(partials)


class SavedPartials:
    """The `parts` that make up one `group` of columns, and the tasks of those still `to_read`.

    The parts are in the order of their draws. The group is cut into about `part_count` of them.
    """

    def __init__(
        self, builder: Pass, group: Group, checkpoint: Checkpoint, part_count: int
    ) -> None:
        self.fused = builder.fused
        self.plan = group
        self.checkpoint = checkpoint
        self.reader = builder.stored_reader(group)
        statistics = self.fused.statistics
        # Statistics that grow go by name alone, so that their parts still match as chains lengthen.
        identity: Any = tokenize(statistics, builder.ranges.lengths)
        if all(statistic.grows for statistic in statistics):
            identity = [statistic.name for statistic in statistics]
        draws, _ = builder.requests[0]
        labels = digest(list(draws.layout.labels[group.columns]))
        self.family = checkpoint.family(
            identity, tokenize(self.fused.transforms), group.columns, labels
        )
        self.parts: list[Part] = []
        self.to_read: dict[Part, _Tasks] = {}
        self._take_saved()
        self._plan_rest(part_count)
        self.parts.sort(key=lambda part: part.spans)

    def _part_of(self, spans: Sequence[Span]) -> Part:
        """The part that covers these `spans`, with the stamp that their files have now."""
        return Part(self.family, tuple(spans), stamp_of(spans, self.reader, self.checkpoint))

    def _take_saved(self) -> None:
        """Add to `parts` the saved ones that fit the plan, overlap no other, and are up to date."""
        # Portions are in order, so the last stop of each set of chains is the one that stays.
        planned_stops = {
            (portion.chain, portion.count): portion.stop
            for portions in self.plan.tasks
            for portion in portions
        }
        for part in self.checkpoint.parts(self.family):
            fits = all(
                (span.chain, span.chains) in planned_stops
                and span.stop <= planned_stops[span.chain, span.chains]
                and self._uncovered(span) == [(span.start, span.stop)]
                for span in part.spans
            )
            if (
                fits
                and part == self._part_of(part.spans)
                and _carried(self.checkpoint, part, self.fused) is not None
            ):
                self.parts.append(part)

    def _uncovered(self, wanted: Span) -> list[tuple[int, int]]:
        """The (start, stop) ranges of the `wanted` draws that none of the `parts` has yet."""
        covered = [span for part in self.parts for span in part.spans if span.chain == wanted.chain]
        gaps, start = [], wanted.start
        for span in sorted(covered):
            gaps.append((start, min(span.start, wanted.stop)))
            start = max(start, span.stop)
        gaps.append((start, wanted.stop))
        return [(low, high) for low, high in gaps if high > low]

    def _gaps(self, tasks: _Tasks) -> Iterator[_Tasks]:
        """These `tasks` without the draws that are saved, cut wherever a saved part comes between.

        Each gap that is yielded is a list of tasks, of which some or all may be empty.
        """
        gap: _Tasks = []
        for portions in tasks:
            gap.append([])
            for portion in portions:
                reached = portion.start
                # The empty range at the end closes the gap if the portion's last draws are saved.
                unread = [
                    *self._uncovered(span_of(portion, self.reader)),
                    (portion.stop, portion.stop),
                ]
                for start, stop in unread:
                    if start > reached:
                        yield gap
                        gap = [[]]
                    if stop > start:
                        gap[-1].append(replace(portion, start=start, stop=stop))
                    reached = stop
        yield gap

    def _plan_rest(self, part_count: int) -> None:
        """Add parts for the draws that are not saved, each up to 1/`part_count` of the tasks."""
        tasks = self.plan.tasks
        per_part = ceil_divide(len(tasks), part_count)
        gaps = [
            gap
            for first in range(0, len(tasks), per_part)
            for gap in self._gaps(tasks[first : first + per_part])
        ]
        for gap in gaps:
            if unread := [portions for portions in gap if portions]:
                part = self._part_of(spans_of(unread, self.reader))
                self.parts.append(part)
                self.to_read[part] = unread

    def keep(self) -> None:
        """Tell the checkpoint that these parts are in use."""
        for part in self.parts:
            rows = sum(span.chains * (span.stop - span.start) for span in part.spans)
            self.checkpoint.keep(part, rows * self.plan.width, reused=part not in self.to_read)
