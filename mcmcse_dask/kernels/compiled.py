"""How a function in NumPy gets a compiled twin, and which of the two runs.

A kernel is written twice::

    @kernel
    def total(x): ...       # the definition, in NumPy

    @total.fast
    @compiled
    def _total(x): ...      # the same as a loop, for Numba

Loading Numba takes half a second, and the first compilation some more. So the definition serves
until the kernel has had `mcmcse.compile-after` values to work on in this process. The two agree to
rounding, which a property test holds them to.

Loops often cast an index to `np.uint64`. A signed one might count from the end, and Numba's check
for that would keep the loop from being vectorised.
"""

import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, update_wrapper
from math import inf
from pickle import UnpicklingError
from typing import Any, Generic, ParamSpec, TypeVar, cast

from mcmcse_dask.base.arrays import Floats as Floats  # Earlier releases documented it here.
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.settings import count_setting
from mcmcse_dask.base.terminal import shows_progress

numba, extending, events = Lazy("numba"), Lazy("numba.extending"), Lazy("numba.core.event")

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# The cache has no folder that can be written, or a full disk, or a file that was cut short.
_CACHE_FAULTS = (RuntimeError, OSError, EOFError, UnpicklingError)
_NOTICE = "mcmcse: compiling loops for large runs. That takes a few seconds, and is then cached."
_PASSES_REMEMBERED = 256
# What a `per_parameter_kernel` does for a parameter counts as the work on at most so many draws.
_DRAWS_PER_PARAMETER = 8000
_LOCK, _COUNTING = threading.Lock(), threading.Lock()
_UNREGISTERED: list[Callable[..., Any]] = []


@dataclass(frozen=True)
class Workload:
    """One pass over some draws. Throughout a pass, a kernel runs in the same one of its two forms.

    Attributes
    ----------
    values
        The draws times the parameters of the whole pass.
    repeatable
        Whether any process must give the very same bits, so that earlier work does not count.
    announce
        Whether to tell the user of a wait for the compiler.
    width
        The number of parameters, if it is known.
    """

    values: int
    repeatable: bool = False
    announce: bool = field(default_factory=lambda: shows_progress(None))
    width: int | None = None
    compile_after: int = field(default_factory=lambda: count_setting("compile-after"))
    name: int = field(default_factory=lambda: uuid.uuid4().int)


_WORKLOAD: ContextVar[Workload | None] = ContextVar("workload", default=None)


@contextmanager
def working_on(workload: Workload) -> Iterator[None]:
    """Tell the kernels that this thread calls which pass they are part of."""
    token = _WORKLOAD.set(workload)
    try:
        yield
    finally:
        _WORKLOAD.reset(token)


def current_workload() -> Workload:
    """The pass that this thread is `working_on`."""
    workload = _WORKLOAD.get()
    assert workload is not None, "no pass is under way"
    return workload


class Kernel(Generic[_Arguments, _Result]):
    """A function with a `definition` in NumPy and a `fast_form`. Its first argument is an array.

    Of a pass, it counts at most `most_draws` of each parameter as its own work.
    """

    def __init__(self, definition: Callable[_Arguments, _Result], most_draws: float = inf) -> None:
        self._most_draws = most_draws
        update_wrapper(self, definition)
        self.definition = self.fast_form = definition
        self._values_seen = 0.0
        self._is_fast_in: dict[int, bool] = {}  # by recent pass

    def fast(self, form: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        """The decorator that names the fast form."""
        self.fast_form = form
        return form

    def __reduce__(self) -> str:
        return self.definition.__qualname__

    def _repays_compiling(self, workload: Workload) -> bool:
        """Whether the fast form is to run. That is decided once for each pass."""
        with _COUNTING:
            if workload.name not in self._is_fast_in:
                if len(self._is_fast_in) == _PASSES_REMEMBERED:
                    del self._is_fast_in[next(iter(self._is_fast_in))]
                own = min(workload.values, self._most_draws * (workload.width or inf))
                self._values_seen += own
                values = own if workload.repeatable else self._values_seen
                self._is_fast_in[workload.name] = values >= workload.compile_after
            return self._is_fast_in[workload.name]

    def __call__(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        workload = _WORKLOAD.get() or Workload(cast(Any, arguments[0]).size)
        form = self.fast_form if self._repays_compiling(workload) else self.definition
        return form(*arguments, **options)


def kernel(definition: Callable[_Arguments, _Result]) -> Kernel[_Arguments, _Result]:
    """The decorator of a kernel's definition."""
    return Kernel(definition)


def per_parameter_kernel(definition: Callable[_Arguments, _Result]) -> Kernel[_Arguments, _Result]:
    """As `kernel`, for one whose work grows with the parameters, but not with their draws."""
    return Kernel(definition, _DRAWS_PER_PARAMETER)


@cache
def _announce_compiling() -> None:
    """From now on, say once that one of this package's loops is being compiled, not loaded."""

    class Announcer(events.Listener):  # type: ignore[name-defined, misc]
        told = False

        def on_start(self, event: Any) -> None:
            workload = _WORKLOAD.get()
            wanted = workload.announce if workload else shows_progress(None)
            is_ours = event.data["dispatcher"].py_func.__module__.startswith(__package__)
            if is_ours and wanted and not self.told:
                self.told = True
                print(_NOTICE, file=sys.stderr, flush=True)

        def on_end(self, event: Any) -> None:
            return None

    events.register("numba:compile", Announcer())


class _Loop:
    """A loop that is compiled on first use, releases the GIL, and is cached if it can be."""

    def __init__(self, loop: Callable[..., Any], flags: dict[str, Any]) -> None:
        update_wrapper(self, loop)
        self._loop = loop
        self._flags = flags | {"nogil": True, "error_model": "numpy"}
        self._dispatcher: Any = None

    def _compile(self, use_cache: bool) -> Any:
        """Numba's function for this loop. Without `use_cache` it is made anew, in memory alone."""
        with _LOCK:
            _announce_compiling()
            while _UNREGISTERED:
                extending.register_jitable(error_model="numpy")(_UNREGISTERED.pop())
            if self._dispatcher is None or not use_cache:
                self._dispatcher = numba.njit(cache=use_cache, **self._flags)(self._loop)
            return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        try:
            return (self._dispatcher or self._compile(use_cache=True))(*arguments)
        except _CACHE_FAULTS:  # They come before the loop has begun.
            return self._compile(use_cache=False)(*arguments)


def compiled(loop: _Function) -> _Function:
    """The decorator of a loop for Numba."""
    return cast(_Function, _Loop(loop, {}))


def compiled_sum(loop: _Function) -> _Function:
    """As `compiled`, and free to reorder additions, so that a dot product is vectorised."""
    return cast(_Function, _Loop(loop, {"fastmath": {"reassoc", "contract"}}))


def inlined(function: _Function) -> _Function:
    """The decorator of a plain function that compiled loops may call. It takes on their flags."""
    _UNREGISTERED.append(function)
    return function
