"""From the pieces that a monitor is given to the rows of its stream."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from numbers import Integral
from typing import Any, Self

import numpy as np

from mcmcse_dask.api.resolving import true_lengths
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.multivariate import check_room
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.readers.containers.arrays import on_host
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.draws import Draws, Ranges
from mcmcse_dask.run.ends import chain_ends
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.options import Options, burn_is_automatic, burn_of, check_options
from mcmcse_dask.run.sampler import Statistics
from mcmcse_dask.run.variables import Shape
from mcmcse_dask.run.weights import refuse_weights

# Chains that have a label and no number are kept under one from here up.
_LABELLED = 2**48
_MOST_PHASES = 40  # for chains of a million draws
_SAVED = ("burn", "thin", "axes_named", "ensemble", "unchecked", "lost")


@dataclass
class Intake:
    """`seen` counts each chain's steps before `burn` and `thin`.

    `unchecked` is how many draws came from a state that kept too little of them for every check.
    """

    burn: int | str = 0
    thin: int = 1
    joint: bool = True
    layout: Layout | None = None
    stream: Stream | None = None
    seen: dict[int, int] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    axes_named: bool = True
    ensemble: bool = False
    unchecked: int = 0
    lost: str | None = None  # as in `Statistics`, of any piece
    steps: int = 0  # It grows with every change.

    def __post_init__(self) -> None:
        options: Options = {"burn": self.burn, "thin": self.thin}
        check_options(options)
        if 0 < burn_of(options) < 1:
            raise InputError(
                "A run of unknown length needs burn as a number of draws, not a fraction."
            )
        self._dropped, self._cut = int(burn_of(options)), burn_is_automatic(options)

    @property
    def total(self) -> int:
        return self.stream.total if self.stream else 0

    @property
    def warming_up(self) -> bool:
        """Whether some chain has had steps, but none beyond `burn`."""
        return any(steps <= self._dropped for steps in self.seen.values())

    @property
    def view(self) -> Draws:
        """What is known of the draws, other than the draws."""
        assert self.stream is not None
        assert self.layout is not None
        numbers, lengths = self.stream.names, self.stream.lengths
        names = np.array([self.labels.get(n, n) for n in numbers], object if self.labels else None)
        ranges = Ranges((), np.array(numbers), 0 * lengths, lengths)
        return Draws(
            ranges,
            self.layout,
            names,
            ensemble=self.ensemble,
            axes_named=self.axes_named,
            statistics=Statistics(lost=self.lost),
            burnt=self._dropped,
            burn_found=self._cut,
            thin=self.thin,
        )

    @property
    def messages(self) -> Messages:
        messages = Messages([(self.lost, None)] if self.lost else [])
        if self.unchecked:
            messages.add(
                f"An earlier release kept only sums of the first {self.unchecked:,} draws. The "
                "checks of spreads, first draws, halts and sampler statistics cover only the "
                f"{self.total - self.unchecked:,} since."
            )
        return messages

    def take(self, draws: Any, chain: int | None, options: Options) -> None:
        draws = on_host(draws) if hasattr(draws, "__dlpack__") else draws
        bare = isinstance(draws, np.ndarray) and not draws.dtype.names and not options.get("dims")
        if bare and chain is None and draws.ndim < 3 and len(self.seen) > 1:
            raise InputError(
                f"A piece of shape {draws.shape} has no chain axis, but the monitor has several "
                "chains. Pass (chain, draw, parameter), or name one with chain=."
            )
        self.axes_named &= not (bare and draws.ndim > 2)
        if type(draws) is np.ndarray and not options and draws.ndim and draws.dtype.kind in "biuf":
            return self._take_array(draws, int(chain or 0))
        if bare:
            options["dims"] = ("chain", "draw") if draws.ndim > 2 else ("draw",)
        known = [shape.name for shape in self.layout.shapes] if self.layout else []
        run = read_run(draws, options, keep_copies=any(name.endswith("__") for name in known))
        refuse_weights(run, "A monitor")
        view = Draws.of(replace(run, lengths=true_lengths(run, progress=False)))
        self.expect(view.layout)
        self.ensemble |= run.ensemble
        self.lost = self.lost or run.statistics.lost
        self.axes_named &= run.axes_named
        # A labelled piece may hold any of the chains.
        labelled = chain is None and run.chains is not None
        for place, name in enumerate(view.chain_names):
            number, done = self._number(name) if labelled else int(chain or 0) + place, 0
            statistics = sampler_rows(view, place)
            for rows in view.ranges.rows(place):
                part = slice(done, done := done + len(rows))
                self.add(number, rows, None if statistics is None else statistics[part])

    def _number(self, label: Any) -> int:
        if isinstance(label, Integral):
            return int(label)
        number = int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:6]) + _LABELLED
        self.labels[number] = str(label)
        return number

    def _take_array(self, draws: Floats, first: int) -> None:
        chains = draws if draws.ndim > 2 else draws[None]
        if self.layout is None:
            sizes: dict[Any, int] = {f"x_dim_{i}": n for i, n in enumerate(chains.shape[2:])}
            self.expect(Layout((Shape("x", sizes),), "array"))
        width = prod(chains.shape[2:])
        if self.layout is None or width != self.layout.width:
            raise InputError(
                f"A piece of shape {draws.shape} has {width} parameters, but earlier ones had "
                f"{self.layout and self.layout.width}. Pass (draw, parameter), even for one draw."
            )
        values = chains.reshape(*chains.shape[:2], width)
        for place, end in enumerate(chain_ends(values)):
            self.add(first + place, values[place, :end])

    def expect(self, layout: Layout, piece: str = "This piece") -> None:
        if self.layout is None:
            if not layout.width:
                raise InputError("The piece has no parameters.")
            if self.joint:
                instead = "Use multivariate=False (--per-parameter)."
                check_room(layout.width, 1 << 62, instead, _MOST_PHASES * self._cut)
            self.layout = layout
        elif not layout.labels.equals(self.layout.labels):
            raise InputError(
                f"{piece} has {listing(layout.labels)}, but earlier ones had "
                f"{listing(self.layout.labels)}."
            )

    @np.errstate(all="ignore")
    def add(self, chain: int, rows: Floats, statistics: Floats | None = None) -> None:
        """Take a chain's next steps, and their `SamplerRows`."""
        if not len(rows):
            return
        seen = self.seen.get(chain, 0)
        self.seen[chain], self.steps = seen + len(rows), self.steps + len(rows)
        left = self._dropped - seen
        kept = slice(max(left, left % self.thin), None, self.thin)
        if statistics is not None and self.thin > 1:
            statistics = statistics * [1, np.nan, 1]  # Thinned energies say nothing of the steps.
        if len(own := np.asarray(rows[kept], np.float64)):
            self.stream = self.stream or Stream.starting_at(own, self.joint, self._cut)
            self.stream.ensemble = self.ensemble
            self.stream.add(chain, own, None if statistics is None else statistics[kept])
        if self.stream and statistics is not None and self.thin > 1:
            self.stream.add_skipped(chain, np.delete(statistics, kept, 0)[max(left, 0) :])

    def to_json(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in _SAVED}
        layout = self.layout and self.layout.to_json()
        return plain | {
            "layout": layout,
            "seen": list(self.seen.items()),
            "labels": list(self.labels.items()),
        }

    @classmethod
    def from_json(cls, header: Mapping[str, Any], stream: Stream | None) -> Self:
        kept = zip(stream.names, stream.lengths.tolist(), strict=True) if stream else ()
        return cls(
            joint=header["goal"]["multivariate"],
            layout=header["layout"] and Layout.from_json(header["layout"]),
            stream=stream,
            seen=dict(header.get("seen", kept)),
            labels=dict(header.get("labels", ())),
            **{name: header[name] for name in _SAVED if name in header},
        )


def sampler_rows(view: Draws, place: int) -> Floats | None:
    """The `SamplerRows` of one chain, read right here."""
    if (steps := view.sampler_view) is None or not steps.lengths[place]:
        return None
    return view.statistics.to_rows(np.vstack(list(steps.ranges.rows(place))))
