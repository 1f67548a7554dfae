"""A Dask graph, as the engine puts it together task by task."""

import uuid
from dataclasses import dataclass, field
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import normalize_token

# Dask's own configuration says that tasks of this name take no time. So it leaves each beside its
# input, where it would else send all of that to an idle worker for the sake of one piece.
SPLIT = "rechunk-split"


class _Reading(Task):
    """A task that reads. A cluster hands these out as threads come free, to new workers too.

    Other tasks go to a worker that holds their inputs, and a read's input is only the plan.
    """

    __slots__ = ()

    @property
    def data_producer(self) -> bool:
        return True


class _Tasks(dict[Any, Any]):
    """A graph's tasks by key. A client would hash them all, to give the graph a name."""


# The first key is name enough, since it has the graph's token in it.
normalize_token.register(_Tasks, lambda tasks: next(iter(tasks)))


@dataclass
class Graph:
    """A Dask graph: its `tasks` by key, and the keys of those that are `reads`.

    `outputs` are the keys whose values are fetched, and `kept` those whose values stay on the
    workers. They answer so many `requests`. `remote` says whether any store is on a server, and
    `shuffles` whether the workers send the draws to one another.
    """

    tasks: dict[Any, Any] = field(default_factory=_Tasks)
    reads: list[Any] = field(default_factory=list)
    outputs: list[Any] = field(default_factory=list)
    kept: list[Any] = field(default_factory=list)
    requests: int = 1
    remote: bool = False
    shuffles: bool = False
    folders: tuple[str, ...] = ()  # as in `Stored`
    # A fresh name each time: a store can change while Dask's token for it does not.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def _key(self, name: str) -> tuple[str, int]:
        return f"{name}-{self.token}", len(self.tasks)

    def add(self, step: str, function: Any, *arguments: Any) -> TaskRef:
        """Add the task `function(*arguments)`, named after its `step`, and return a reference."""
        return self._added(Task(self._key(f"mcmcse-{step}"), function, *arguments))

    def add_read(self, function: Any, *arguments: Any, from_store: bool) -> TaskRef:
        """Add a task that reads draws: `from_store`, or else from the chunks of a Dask array."""
        kind = _Reading if from_store else Task
        read = self._added(kind(self._key("mcmcse-read"), function, *arguments))
        self.reads.append(read.key)
        return read

    def add_split(self, function: Any, *arguments: Any) -> TaskRef:
        """Add a task that only takes a piece of another's result."""
        return self._added(Task(self._key(SPLIT), function, *arguments))

    def share(self, value: Any) -> TaskRef:
        """Put a `value` in the graph once, for many tasks to use, and return a reference."""
        return self._added(DataNode(self._key("mcmcse-plan"), value))

    def _added(self, node: Task | DataNode) -> TaskRef:
        self.tasks[node.key] = node
        return TaskRef(node.key)
