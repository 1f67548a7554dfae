"""From the pieces that a monitor is given to the rows of its stream."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from numbers import Integral
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.base.errors import InputError, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.estimators.matrix_memory import NoJointAnswerError, check_matrix_memory
from mcmcse_dask.formulas.interleaving import Period
from mcmcse_dask.online.first_rows import FirstRowsKept
from mcmcse_dask.online.held_back import HeldBack
from mcmcse_dask.online.sampler_rows import hamiltonian_rows, sampler_rows
from mcmcse_dask.online.stream import Stream
from mcmcse_dask.readers.containers.arrays import on_host
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ends import chain_ends, floats_among
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.options import Options, burn_is_automatic, burn_of, check_options
from mcmcse_dask.run.ranges import Ranges
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.sampler import LOG_DENSITY, Statistics
from mcmcse_dask.run.variables import Shape
from mcmcse_dask.run.weights import refuse_weights

# Chains that have a label and no number are kept under one from here up.
_LABELLED = 2**48
_MOST_PHASES = 40  # for chains of a million draws
# These fields are saved under their own names, which are thus part of the file format.
_SAVED = ("burn", "thin", "axes_named", "ensemble", "unchecked", "lost")


@dataclass
class Intake:
    """Turns the pieces that a monitor is given into rows, and burns and thins them for its stream.

    `seen` counts each chain's steps before `burn` and `thin`, and `labels` names the chains that
    came with no number. `joint` is whether a p × p matrix is kept; with None, the first piece
    decides that, by whether it has at most `most_joint` parameters and the matrix fits. The stream
    `log_density` is there only if that came with every draw. `unchecked` is how many draws came
    from a saved state that kept too little of them for every check.
    """

    burn: int | str = 0
    thin: int = 1
    joint: bool | None = True
    most_joint: float = np.inf
    layout: Layout | None = None
    stream: Stream | None = None
    log_density: Stream | None = None
    held_back: dict[int, HeldBack] = field(default_factory=dict)
    seen: dict[int, int] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)
    first_rows: FirstRowsKept = field(default_factory=FirstRowsKept)
    indices: frozenset[str] = frozenset()  # The columns of tables that were no parameters.
    axes_named: bool = True
    ensemble: bool = False
    unchecked: int = 0
    lost: str | None = None  # Why some piece's sampler statistics could not be used.
    steps: int = 0  # Of all chains, since this was made or loaded. It grows with every change.

    def __post_init__(self) -> None:
        options: Options = {"burn": self.burn, "thin": self.thin}
        check_options(options)
        if 0 < burn_of(options) < 1:
            raise InputError(
                "A run of unknown length needs burn as a number of draws, not a fraction."
            )
        self._fixed_burn = int(burn_of(options))
        self._automatic_burn = burn_is_automatic(options)

    @property
    def total(self) -> int:
        """The draws kept in all chains, after a fixed `burn` and `thin`."""
        return self.stream.total if self.stream else 0

    @property
    def period(self) -> Period | None:
        """The period of walkers in the first rows, if they have one."""
        return self.first_rows.period(self.layout.width) if self.layout else None

    @property
    def warming_up(self) -> bool:
        """Whether some chain has had steps, but none beyond `burn`."""
        return any(steps <= self._fixed_burn for steps in self.seen.values())

    @property
    def view(self) -> Draws:
        """The kept draws' names, lengths and settings, as `Draws` that have no values to read."""
        assert self.stream is not None
        assert self.layout is not None
        numbers, lengths = self.stream.chain_numbers, self.stream.lengths
        dtype = object if self.labels else None
        names = np.array([self.labels.get(number, number) for number in numbers], dtype)
        ranges = Ranges((), np.array(numbers), np.zeros_like(lengths), lengths)
        return Draws(
            ranges,
            self.layout,
            names,
            ensemble=self.ensemble,
            axes_named=self.axes_named,
            statistics=Statistics(lost=self.lost),
            burnt=self._fixed_burn,
            burn_found=self._automatic_burn,
            thin=self.thin,
        )

    @property
    def messages(self) -> Messages:
        """Notes on what the checks cannot cover: lost statistics, and `unchecked` draws."""
        messages = Messages([(self.lost, None)] if self.lost else [])
        if self.unchecked:
            messages.add(
                f"An earlier release kept only sums of the first {self.unchecked:,} draws. The "
                "checks of spreads, first draws, halts and sampler statistics cover only the "
                f"{self.total - self.unchecked:,} since."
            )
        return messages

    def take(self, draws: Any, chain: int | None, options: Options) -> None:
        """Add a piece in any form that `Monitor.update` takes. `chain` numbers its first chain."""
        if hasattr(draws, "__dlpack__"):
            draws = on_host(draws)
        bare = isinstance(draws, np.ndarray) and not draws.dtype.names and not options.get("dims")
        if bare and chain is None and draws.ndim < 3 and len(self.seen) > 1:
            raise InputError(
                f"A piece of shape {draws.shape} has no chain axis, but the monitor has several "
                "chains. Pass (chain, draw, parameter), or name one with chain=."
            )
        if bare and draws.ndim > 2:
            self.axes_named = False
            self.first_rows.wanted &= len(draws) == 1
        # A plain array of numbers skips the readers, which would cost more than a small update.
        if type(draws) is np.ndarray and not options and draws.ndim and draws.dtype.kind in "biuf":
            self._take_array(draws, int(chain or 0))
            return
        if bare:
            options["dims"] = ("chain", "draw") if draws.ndim > 2 else ("draw",)
        known = [shape.name for shape in self.layout.shapes] if self.layout else []
        keep_copies = any(name.endswith("__") for name in known)
        run = read_run(draws, options, keep_copies, known, self.indices)
        self.indices |= run.indices
        self._take_run(run, chain)

    def _take_run(self, run: Run, first_chain: int | None) -> None:
        """Add each chain of a piece that has been read.

        The chains are numbered on from `first_chain`, or else by their own labels, or else from 0.
        """
        refuse_weights(run, "A monitor")
        if run.nested:
            raise InputError("A monitor needs a Markov chain, and these points are not one.")
        view, floats = Draws.of(run), floats_among(run.variables)
        self.expect(view.layout)
        self.ensemble |= run.ensemble
        self.lost = self.lost or run.statistics.lost
        self.axes_named &= run.axes_named
        self.first_rows.wanted &= run.may_be_interleaved
        # A labelled piece may hold any of the chains.
        labelled = first_chain is None and run.chains is not None
        for index, label in enumerate(view.chain_names):
            number = self._chain_number(label) if labelled else int(first_chain or 0) + index
            statistics = sampler_rows(view, index)
            start = 0
            for rows in view.ranges.rows(index):
                stop = start + len(rows)
                of_rows = None if statistics is None else statistics[start:stop]
                self.add(number, rows, of_rows, floats)
                start = stop

    def _chain_number(self, label: Any) -> int:
        """The number for a chain's label: an integer's own, or else a hash, noted in `labels`."""
        if isinstance(label, Integral):
            return int(label)
        number = int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:6]) + _LABELLED
        self.labels[number] = str(label)
        return number

    def _take_array(self, draws: Floats, first_chain: int) -> None:
        """Add a (draw,), (draw, parameter) or (chain, draw, ...) array."""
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
        for index, rows in enumerate(values):
            self.add(first_chain + index, rows)

    def expect(self, layout: Layout, piece: str = "This piece") -> None:
        """Adopt the first piece's `layout` of parameters, and refuse a later one that differs."""
        if self.layout is None:
            if not layout.width:
                raise InputError("The piece has no parameters.")
            self.joint = self._keeps_matrix(layout.width)
            self.layout = layout
        elif not layout.labels.equals(self.layout.labels):
            raise InputError(
                f"{piece} has {listing(layout.labels)}, but earlier ones had "
                f"{listing(self.layout.labels)}."
            )

    def _keeps_matrix(self, width: int) -> bool:
        """Whether to keep a matrix of `width` parameters. One that was asked for must fit."""
        if self.joint is False or (self.joint is None and width > self.most_joint):
            return False
        instead = "Use multivariate=False (--per-parameter)."
        extra_matrices = _MOST_PHASES if self._automatic_burn else 0
        try:
            check_matrix_memory(width, 1 << 62, instead, extra_matrices)
        except NoJointAnswerError:
            if self.joint:
                raise
            return False
        return True

    def add(
        self,
        chain: int,
        rows: Floats,
        statistics: Floats | None = None,
        floats: Bools | bool = True,
    ) -> None:
        """Add a chain's next (step, parameter) `rows`, with the `statistics` of `sampler_rows`.

        Rows that are NaN in all the `floats` are padding unless a draw follows them, so they are
        held back until one does.
        """
        end = int(chain_ends(rows[None], floats)[0])
        if end and chain in self.held_back:
            self._add_steps(chain, self.held_back.pop(chain).rows(rows.shape[1]), None)
        self._add_steps(chain, rows[:end], None if statistics is None else statistics[:end])
        if end < len(rows):
            self.held_back[chain] = self.held_back.get(chain, HeldBack()).then(rows[end:])

    @np.errstate(all="ignore")
    def _add_steps(self, chain: int, rows: Floats, statistics: Floats | None) -> None:
        """Burn and thin a chain's next steps, and add the rest to the streams."""
        if not len(rows):
            return
        seen = self.seen.get(chain, 0)
        self.seen[chain] = seen + len(rows)
        self.steps += len(rows)
        # Past the burn this is negative, and its remainder keeps the thinning in step.
        left_to_burn = self._fixed_burn - seen
        kept = slice(max(left_to_burn, left_to_burn % self.thin), None, self.thin)
        kept_rows = np.asarray(rows[kept], np.float64)
        of_steps = hamiltonian_rows(statistics, self.thin)
        if len(kept_rows):
            if self.stream is None:
                self.stream = Stream(bool(self.joint), self._automatic_burn)
                self.log_density = Stream(False, self._automatic_burn)
            self.first_rows.add(chain, kept_rows)
            self.stream.ensemble = self.ensemble
            self.stream.add(chain, kept_rows, None if of_steps is None else of_steps[kept])
            if statistics is None or np.isnan(statistics[kept, LOG_DENSITY]).all():
                self.log_density = None
            elif self.log_density:
                self.log_density.ensemble = self.ensemble
                self.log_density.add(chain, statistics[kept, LOG_DENSITY:])
        if self.stream and of_steps is not None and self.thin > 1:
            thinned_away = np.delete(of_steps, kept, 0)[max(left_to_burn, 0) :]
            self.stream.add_skipped(chain, thinned_away)

    def to_json(self) -> dict[str, Any]:
        """The intake's part of a saved state's header. The stream is saved apart, as arrays."""
        period = self.period
        return {name: getattr(self, name) for name in _SAVED} | {
            "period": period and vars(period),
            "may_be_interleaved": self.first_rows.wanted,
            "indices": sorted(self.indices),
            "layout": self.layout.to_json() if self.layout else None,
            "seen": list(self.seen.items()),
            "labels": list(self.labels.items()),
            "held_back": [(chain, vars(held)) for chain, held in self.held_back.items()],
        }

    @classmethod
    def from_json(
        cls, header: Mapping[str, Any], stream: Stream | None, log_density: Stream | None
    ) -> Self:
        """The intake of a saved state. Keys that earlier formats lack get their defaults."""
        lengths = zip(stream.chain_numbers, stream.lengths.tolist(), strict=True) if stream else ()
        return cls(
            joint=stream.joint if stream else header["goal"]["multivariate"] is not False,
            layout=Layout.from_json(header["layout"]) if header["layout"] else None,
            stream=stream,
            log_density=log_density,
            held_back={chain: HeldBack(**held) for chain, held in header.get("held_back", ())},
            first_rows=FirstRowsKept(
                wanted=header.get("may_be_interleaved", True),
                known=header.get("period") and Period(**header["period"]),
            ),
            indices=frozenset(header.get("indices", ())),
            seen=dict(header.get("seen", lengths)),
            labels=dict(header.get("labels", ())),
            **{name: header[name] for name in _SAVED if name in header},
        )
