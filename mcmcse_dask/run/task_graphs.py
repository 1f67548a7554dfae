"""The tasks of a Dask array as plain lists, without the names of their keys.

Those names are no guide to the values: some are random, and none changes when a store does.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from dask.task_spec import Alias, DataNode, Task, TaskRef

from mcmcse_dask.base.lazy import is_a
from mcmcse_dask.run.code import UnverifiableError


def tasks_of(array: Any) -> Iterator[Any]:
    """Yield the layout of a Dask array, and then each task that it needs.

    Keys are numbered in the order in which they are first met, and their tasks come in that order.
    """
    graph = dict(array.__dask_graph__())
    keys: list[Any] = []
    numbers: dict[Any, int] = {}

    def is_key(part: Any) -> bool:
        with suppress(TypeError):  # It cannot be hashed.
            return isinstance(part, str | tuple) and part in graph
        return False

    def plain(part: Any) -> Any:
        """A task or one of its arguments, with a number in the place of each key."""
        if is_key(part):
            if part not in numbers:
                numbers[part] = len(keys)
                keys.append(part)
            return "key", numbers[part]
        if is_a(part, "distributed", "Future"):
            raise UnverifiableError("values that are held by a cluster")
        if isinstance(part, Task):
            return "task", part.func, plain(part.args), plain(part.kwargs)
        if isinstance(part, DataNode):
            return "data", part.value
        if isinstance(part, Alias | TaskRef):
            return "reference", plain(part.target if isinstance(part, Alias) else part.key)
        if type(part) in (list, tuple):
            return type(part).__name__, [plain(item) for item in part]
        if type(part) is dict:
            return "dict", [plain(item) for item in part.items()]
        return part

    yield array.chunks, array.dtype, plain(array.__dask_keys__())
    for key in keys:  # The list grows as tasks name their inputs.
        task = graph[key]
        if isinstance(task, Alias | TaskRef) and plain(task) == ("reference", plain(key)):
            raise UnverifiableError("values that are held outside their graph")
        yield plain(task)
