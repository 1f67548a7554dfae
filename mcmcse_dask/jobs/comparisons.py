"""The kinds of analysis that may read other inputs beside a job's own: `loo` and `agree`.

Each is `opened` before any cluster starts, which gives the work that is then done on it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.checkpoint import Checkpoint
from mcmcse_dask.jobs.files import Files
from mcmcse_dask.run.options import Options
from mcmcse_dask.run.run import Run


@dataclass(frozen=True)
class Setting:
    """What a job gives such an analysis: its input, as `files` and as a way to open a group.

    `checkpoint` makes the checkpoint, if the job has one, of a part of the work that has a name.
    """

    files: Files
    open_group: Callable[[str], Run]
    options: Options
    ignore: tuple[str, ...]
    checkpoint: Callable[[str], Checkpoint | None]


@dataclass
class Answer:
    """The `result` of such an analysis; and by name, the `fits` of any models that it compares.

    `inputs` describe what was read, as a record does, starting with the job's own input.
    `passes` is whether the result lets the job pass, and `is_sound` whether `require_sound` does.
    """

    result: Any
    inputs: list[dict[str, Any]]
    messages: Messages
    passes: bool = True
    is_sound: bool = True
    fits: dict[str, Any] = field(default_factory=dict)
