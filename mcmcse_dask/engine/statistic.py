"""What the engine asks of a statistic, and what an analysis asks of the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

from mcmcse_dask.base.arrays import Floats, frozen
from mcmcse_dask.engine.nested import cut_columns
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ranges import Ranges

Partial = TypeVar("Partial")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Block:
    """Read-only float64 (chain, draw, parameter) values, and where they lie.

    Its chains start at `chain` and all have `length` draws. Within a pass, a chain always
    comes with the same others, so `chain` identifies them.
    """

    values: Floats
    chain: int
    start: int
    length: int
    columns: slice

    @property
    def stop(self) -> int:
        """The draw after the block's last."""
        return self.start + int(self.values.shape[1])

    @property
    def chains(self) -> slice:
        """The places of the block's chains among all the chains."""
        return slice(self.chain, self.chain + len(self.values))

    @property
    def rows(self) -> Floats:
        """The values as (draw, parameter), with the chains end to end."""
        return self.values.reshape(-1, self.values.shape[2])

    def cut(self, start: int, stop: int) -> Self:
        """Draws start:stop of the chains, which must lie within the block."""
        values = frozen(self.values[:, start - self.start : stop - self.start])
        return replace(self, values=values, start=start)


class Span(NamedTuple):
    """Draws start:stop of `chains` chains from `chain` on, which had `length` draws then."""

    chain: int
    chains: int
    start: int
    stop: int
    length: int


@dataclass(frozen=True)
class Needs:
    """What a statistic tells the planner."""

    joint: bool = False  # Every parameter must be in each block.
    kept: int = 0  # The values per parameter in the last partial result.
    rows: int = 0  # Blocks with fewer draws than this waste work.
    columns: int = 0  # The draws of each parameter that are needed whole, in memory or a file.
    lean: bool = False  # It takes little memory beyond those `columns`, so more may be held.
    in_blocks: int = 0  # So many of those `kept` are the blocks themselves, perhaps mere views.
    tiles: int = 0  # It is finished in so many tiles of a matrix, rather than by parameter.
    matrix: int = 0  # The values in those tiles, which every partial result has.
    resident: bool = False  # Its result is a `Resident`.

    @property
    def per_parameter(self) -> int:
        """The values of each parameter that are at hand when it is finished."""
        return max(self.kept, self.columns)


@dataclass(frozen=True)
class Resident:
    """A result whose large `arrays` stay where they were made. Only the `rest` is fetched.

    There is an array, with its one of `shapes`, for each part that was finished. On a cluster the
    analysis is given their futures.
    """

    rest: Any
    arrays: list[Any]
    shapes: list[tuple[int, ...]]

    @classmethod
    def of(cls, rest: Any, array: Floats) -> Self:
        """The result of one part."""
        return cls(rest, [array], [array.shape])


class Statistic(ABC, Generic[Partial, Result]):
    """A reduction of the draws: `block` each block, `combine` neighbours, and then `finish`."""

    # Whether partial results from when the chains were shorter can still be of use.
    grows: ClassVar[bool] = False
    # Whether its blocks may stay in float32, if they are stored so.
    takes_float32: ClassVar[bool] = False
    # Whether its partial results can be `cut` by parameter, so that no task need hold them whole.
    cuts: ClassVar[bool] = False

    @property
    def needs(self) -> Needs:
        """What the planner must allow for: memory, and the shape of the blocks."""
        return Needs()

    @property
    def name(self) -> str:
        """What a checkpoint calls a statistic that `grows`, whatever the chains' lengths."""
        return type(self).__name__

    def cut(self, partial: Partial, parts: Sequence[slice]) -> list[Partial]:
        """The `partial` result that each of some `parts` of its parameters would have alone.

        Only a statistic that `cuts` is asked. By default, every array is cut along its last axis.
        """
        return cut_columns(partial, parts)

    def carried(self, partial: Partial, spans: Sequence[Span]) -> Partial | None:
        """Bring a saved `partial` result of these `spans` up to date, now that the chains grew.

        Returns None if the draws must be read again. Only a statistic that `grows` is asked.
        """
        return partial

    def with_file(self, file: Any) -> Self:
        """This statistic, set to keep any whole columns that it needs in a `ColumnFile`."""
        return self

    @abstractmethod
    def block(self, block: Block) -> Partial:
        """The partial result of one block."""

    @abstractmethod
    def combine(self, left: Partial, right: Partial) -> Partial:
        """Join the partial results of neighbouring blocks, changing neither."""

    @abstractmethod
    def finish(self, partial: Partial, part: slice, columns: slice) -> Result:
        """The result for `part` of the partial's parameters, which are `columns` of them all.

        Unless the statistic is joint, parts are finished side by side and then joined along
        the last axis of every array in the result. Lists are joined end to end.
        """


class _Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


_Key = TypeVar("_Key")
_State = TypeVar("_State", bound=_Mergeable)


def merged(left: dict[_Key, _State], right: dict[_Key, _State]) -> dict[_Key, _State]:
    """The union of two dicts of partial results, in which those that share a key are merged."""
    return left | {
        key: left[key].merge(state) if key in left else state for key, state in right.items()
    }


Request = tuple[Draws, Statistic[Any, Any]]
# An analysis yields the statistics it needs next, and is sent their results.
Analysis = Generator[list[Request], list[Any], Result]


def ranges_of(requests: Sequence[Request]) -> Ranges:
    """The stored values that the requests of one pass all read."""
    draws, _ = requests[0]
    return draws.ranges


def ask(draws: Draws, statistic: Statistic[Any, Result]) -> Analysis[Result]:
    """The analysis that asks for one `statistic` of the `draws`, and returns its result."""
    results = yield [(draws, statistic)]
    result: Result = results[0]
    return result


def known(result: Result) -> Analysis[Result]:
    """The analysis that reads nothing, and returns `result`."""
    yield from ()
    return result


def answered(analysis: Analysis[Result], answer: Callable[[list[Request]], list[Any]]) -> Result:
    """The result of an `analysis`, whose requests the function `answer` meets, step by step."""
    answers: Any = None
    while True:
        try:
            requests = analysis.send(answers)
        except StopIteration as stop:
            result: Result = stop.value
            return result
        del answers  # so that they are not held through the next pass
        answers = answer(requests)


def together(*analyses: Analysis[Any]) -> Analysis[list[Any]]:
    """Run analyses in step, so that they share their reads, and return a list of their results."""
    results: list[Any] = [None] * len(analyses)
    replies: dict[int, Any] = dict.fromkeys(range(len(analyses)))
    while True:
        waiting = {}
        for i, reply in replies.items():
            try:
                waiting[i] = analyses[i].send(reply)
            except StopIteration as stop:
                results[i] = stop.value
        if not waiting:
            return results
        answers = iter((yield [request for asked in waiting.values() for request in asked]))
        replies = {i: [next(answers) for _ in asked] for i, asked in waiting.items()}
