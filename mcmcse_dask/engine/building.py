"""The Dask graph of one pass: tasks that read, and the routes by which their results finish."""

from collections.abc import Sequence
from dataclasses import replace
from operator import getitem
from typing import Any

from dask.task_spec import Task, TaskRef

from mcmcse_dask.base.lazy import is_dask
from mcmcse_dask.engine import steps
from mcmcse_dask.engine.fused import Fused, workload_of
from mcmcse_dask.engine.graph import Graph
from mcmcse_dask.engine.nested import Sized
from mcmcse_dask.engine.plan import Budget, Group, Portion, even_spans, plan
from mcmcse_dask.engine.reading import ChunkKey, Reader
from mcmcse_dask.engine.routes import MOST_EXCHANGED, Route, routes_of
from mcmcse_dask.engine.shuffle import ROWS_SHARE, Collecting, Shuffle
from mcmcse_dask.engine.statistic import Needs, Request, Resident, ranges_of
from mcmcse_dask.engine.tall_chunks import in_rows
from mcmcse_dask.kernels.compiled import Workload
from mcmcse_dask.run.ranges import Ranges
from mcmcse_dask.storage.arrays import Stored

# The tasks whose results one task merges: as a rule; if they are tiles of a matrix, which take much
# of its memory; and on the way to an exchange, where each further level would send them all again.
_FAN_IN, _FAN_IN_OF_TILES, _FAN_IN_OF_BUNDLE = 4, 2, 64


class Pass:
    """A builder of the graph for one read of the draws that all these `requests` share.

    For each group of columns in its `plan`, call `read`, `finish` and `output`. Then `closed` gives
    the graph, and `by_request` sorts the values of its outputs.
    """

    def __init__(self, requests: Sequence[Request], workload: Workload, budget: Budget) -> None:
        self.requests, self.budget = requests, budget
        self.ranges = ranges_of(requests)
        self.routes = routes_of(requests, budget)
        self._needs = [statistic.needs for _, statistic in requests]
        self._mixes_columns = any(draws.mixes_columns for draws, _ in requests)
        self._shuffles: dict[Route, Shuffle] = {}
        self.fused = self._for_reading(Fused.of(requests, workload))
        # What the reads take their values from: the stored arrays, or else a shuffle of them.
        self._read_from = self.ranges
        if budget.cores and self.needs.joint:
            self._read_from = in_rows(self.ranges, budget)
        self._dask_arrays = [each.array for each in _stores(self._read_from) if is_dask(each.array)]
        stores = _stores(self.ranges)
        self._arrays_in_memory: dict[Stored, TaskRef] = {}
        self._wanted_chunks: set[ChunkKey] = set()
        # The route of each part in order, with its results unless the graph is to give them.
        self._parts: list[tuple[Route, Sized | None]] = []
        self.graph = Graph(
            requests=len(requests),
            remote=any(stored.remote for stored in stores),
            shuffles=bool(self._shuffles) or self._read_from is not self.ranges,
            folders=tuple({folder for stored in stores for folder in stored.folders}),
        )
        self.fused_ref = self.graph.share(self.fused)

    def _for_reading(self, fused: Fused) -> Fused:
        """`fused`, with the blocks only collected for the statistics that a shuffle will serve."""
        statistics = list(fused.statistics)
        for route in self.routes:
            if route.way == "shuffled":
                first = route.places[0]
                served = tuple(statistics[place] for place in route.places)
                # The draws are transformed as they are read, before the shuffle.
                no_transforms = ((),) * len(served)
                of_columns = Fused(served, no_transforms, fused.workload)
                transformed = bool(fused.transforms[first])
                self._shuffles[route] = Shuffle.of(first, of_columns, self.ranges, transformed)
                for place in route.places:
                    statistics[place] = Collecting()
        return replace(fused, statistics=tuple(statistics))

    def _places(self, *ways: str) -> list[int]:
        """The places of the requests that take any of these `ways`."""
        return [place for route in self.routes if route.way in ways for place in route.places]

    @property
    def needs(self) -> Needs:
        """What all the statistics need of the reading. Shuffled ones need nothing."""
        each = [self._needs[place] for place in self._places("merged", "exchanged")]
        return Needs(
            joint=self._mixes_columns or any(needs.joint for needs in each),
            kept=sum(needs.kept for needs in each),
            rows=max((needs.rows for needs in each), default=0),
            in_blocks=sum(needs.in_blocks for needs in each) if self.fused.takes_float32 else 0,
            matrix=sum(needs.matrix for needs in each),
        )

    def plan(self, resumable: bool = False) -> list[Group]:
        """The groups of columns, and their tasks."""
        needs, task = self.needs, self.budget.task
        limits = {}
        if self._places("exchanged"):
            # What is merged must fit in one task, and all that is kept is so many times that.
            merged = sum(self._needs[place].kept for place in self._places("merged"))
            limits["most_kept"] = min(MOST_EXCHANGED * task, task * needs.kept // (merged or 1))
        if self._shuffles:
            limits["longest_task"] = int(ROWS_SHARE * task) // len(self._shuffles)
        return plan(self._read_from, needs, self.budget, resumable, **limits)

    def stored_reader(self, group: Group) -> Reader:
        """The reader of a `group` straight from its stored arrays, which have the stamps."""
        return Reader.of(self.ranges, replace(group, boxes=self.ranges.boxes(group.columns)))

    def read(self, reader: Reader, tasks: list[list[Portion]]) -> list[TaskRef]:
        """Add the `tasks` that read, and return them."""
        reader_ref = self._shared(reader)
        reads = []
        for portions in tasks:
            keys = reader.chunk_keys(portions) if self._dask_arrays else []
            self._wanted_chunks.update(keys)
            arguments = (
                self.fused_ref,
                reader_ref,
                portions,
                steps.Keys(keys),
                *map(TaskRef, keys),
            )
            reads.append(self.graph.add_read(steps.read, *arguments, from_store=not keys))
        return reads

    def _shared(self, reader: Reader) -> Task | TaskRef:
        """What stands for a `reader` in the tasks of its group.

        On a cluster, an array in memory is in the graph once, or each group would send it again.
        """
        places = [place for place, box in enumerate(reader.boxes) if box.stored.in_memory]
        if not self.budget.cores or not places or reader.columns == slice(0, self.ranges.width):
            return self.graph.share(reader)
        arrays = []
        for stored in (reader.boxes[place].stored for place in places):
            if stored not in self._arrays_in_memory:
                self._arrays_in_memory[stored] = self.graph.share(stored)
            arrays.append(self._arrays_in_memory[stored])
        emptied = self.graph.share(reader.with_arrays(places, *[None] * len(places)))
        return Task(None, Reader.with_arrays, emptied, places, *arrays)

    def merged(self, partials: list[TaskRef], fan_in: int = _FAN_IN) -> TaskRef:
        """Add a tree that merges some consecutive `partials`, and return its root."""
        if any(needs.matrix for needs in self._needs):
            fan_in = _FAN_IN_OF_TILES
        while len(partials) > 1:
            sets = [partials[i : i + fan_in] for i in range(0, len(partials), fan_in)]
            partials = [
                self.graph.add("combine", steps.combine, self.fused_ref, *each)
                if each[1:]
                else each[0]
                for each in sets
            ]
        return partials[0]

    def extent(self, route: Route, group: Group) -> slice:
        """The parameters, or the tiles, that a `route` finishes from the reads of a `group`."""
        if route.tiles:
            return slice(0, route.tiles)
        # A user's function makes columns of its own, from all of those that are read.
        return slice(0, route.width) if self._mixes_columns else group.columns

    def finish(
        self, group: Group, partials: list[TaskRef], wanted: dict[Route, list[slice]]
    ) -> dict[Route, list[TaskRef]]:
        """Add the tasks that finish the `wanted` parts of each route, and return them.

        `partials` are the results of the `group`'s consecutive draws; for a shuffle, its reads.
        """
        shuffled, exchanged, merged = (
            [route for route, parts in wanted.items() if parts and route.way == way]
            for way in ("shuffled", "exchanged", "merged")
        )
        finished = {
            route: self._shuffles[route].add_to(self.graph, partials, group.tasks, wanted[route])
            for route in shuffled
        }
        # Each way takes its statistics out of the partial results, and hands on the rest.
        rest = partials
        if self._shuffles and (exchanged or merged):
            rest = self._selected(partials, self._places("merged", "exchanged"))
        if exchanged:
            bundles = self._bundles(group, rest, exchanged)
            for route in exchanged:
                finished[route] = self._exchanged(route, group, bundles, wanted[route])
            rest = self._selected(bundles, self._places("merged")) if merged else []
        if merged:
            root = self.merged(rest)
            for route in merged:
                finished[route] = self._from_root(route, group, root, wanted[route])
        return finished

    def _from_root(
        self, route: Route, group: Group, root: TaskRef, parts: list[slice]
    ) -> list[TaskRef]:
        """Add the tasks that finish these `parts` from the `root` into which all was merged."""
        [place], first = route.places, self.extent(route, group).start
        arguments = self.fused_ref, place, root
        return [
            self.graph.add("finish", steps.finish, *arguments, _from(first, part), part)
            for part in parts
        ]

    def _selected(self, partials: list[TaskRef], places: list[int]) -> list[TaskRef]:
        return [self.graph.add_split(steps.select, each, places) for each in partials]

    def _bundles(self, group: Group, partials: list[TaskRef], routes: list[Route]) -> list[TaskRef]:
        """Merge some consecutive `partials` into as many bundles as these `routes` call for."""
        extents = [(route, self.extent(route, group)) for route in routes]
        count = sum(route.bundle_count(to.stop - to.start, self.budget) for route, to in extents)
        return [
            self.merged(partials[start:stop], _FAN_IN_OF_BUNDLE)
            for start, stop in even_spans(len(partials), min(count, len(partials)))
        ]

    def _exchanged(
        self, route: Route, group: Group, bundles: list[TaskRef], parts: list[slice]
    ) -> list[TaskRef]:
        """Add the tasks that cut each of the `bundles` into these `parts`, and finish each part."""
        graph, first = self.graph, self.extent(route, group).start
        within = [_from(first, part) for part in parts]
        cut = [
            graph.add("cut", steps.cut, self.fused_ref, route.places, bundle, within)
            for bundle in bundles
        ]
        finished = []
        for index, part in enumerate(parts):
            pieces = [graph.add_split(getitem, of_bundle, index) for of_bundle in cut]
            finished.append(graph.add("finish", steps.finish_pieces, self.fused_ref, part, *pieces))
        return finished

    def all_parts(self, group: Group) -> dict[Route, list[slice]]:
        """The parts in which each route finishes the reads of a `group`."""
        return {route: route.parts(self.extent(route, group), self.budget) for route in self.routes}

    def output_all(self, group: Group, partials: list[TaskRef]) -> None:
        """Finish all of a `group` from its `partials`, and make the results outputs."""
        for route, parts in self.finish(group, partials, self.all_parts(group)).items():
            for part in parts:
                self.output(route, part)

    def output_known(self, route: Route, results: Sized) -> None:
        """Take `results` that are at hand for those of the next part of a `route`."""
        self._parts.append((route, results))

    def output(self, route: Route, results: TaskRef) -> None:
        """Make the `results` of the next part of a `route` an output of the graph."""
        resident = [i for i, place in enumerate(route.places) if self._needs[place].resident]
        if resident and self.budget.cores:
            self.graph.kept += [
                self.graph.add_split(steps.array_of, results, i).key for i in resident
            ]
            results = self.graph.add_split(steps.without_arrays, results)
        self.graph.outputs.append(results.key)
        self._parts.append((route, None))

    def closed(self) -> Graph:
        """The graph, completed with the tasks that make the wanted chunks of any Dask arrays."""
        for array in self._dask_arrays:
            keys = [key for key in self._wanted_chunks if key[0] == array.name]
            self.graph.tasks.update(array.__dask_optimize__(array.__dask_graph__(), keys))
        return self.graph

    def by_request(self, outputs: Sequence[Sized], kept: Sequence[Any]) -> list[list[Any]]:
        """The parts of each request's result, from the values of the graph's `outputs`.

        `kept` are the futures of the arrays that stayed on the workers.
        """
        computed, futures = iter(outputs), iter(kept)
        parts: list[list[Any]] = [[] for _ in self.requests]
        for route, known in self._parts:
            for place, result in zip(route.places, (known or next(computed)).value, strict=True):
                if isinstance(result, Resident) and not result.arrays:
                    parts[place].append(replace(result, arrays=[next(futures)]))
                else:
                    parts[place].append(result)
        self._parts.clear()  # so that each part is freed as it is joined
        return parts


def _stores(ranges: Ranges) -> list[Stored]:
    """Each array that some `ranges` lie in, once."""
    return list({id(source.stored): source.stored for source in ranges.sources}.values())


def _from(first: int, part: slice) -> slice:
    """The place of a `part` of the parameters among those from the `first` on."""
    return slice(part.start - first, part.stop - first)


def build(requests: Sequence[Request], budget: Budget, progress: bool | None = None) -> Pass:
    """The builder that holds the whole graph of one pass for these requests."""
    builder = Pass(requests, workload_of(requests, progress, repeatable=False), budget)
    for group in builder.plan():
        builder.output_all(group, builder.read(Reader.of(builder.ranges, group), group.tasks))
    return builder
