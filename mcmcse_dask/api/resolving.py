"""The steps that need a look at the draws before any question can be asked of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mcmcse_dask.api.sampler import read_log_density
from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.errors import InputWarning, listing
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.automatic_burn import automatic_burn, burn_in_of, note_burn
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.table import measure_problems
from mcmcse_dask.engine.running import compute
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.parts.first_pass import read_plain
from mcmcse_dask.reductions.moments import MomentsReduction
from mcmcse_dask.reductions.padding import Ends
from mcmcse_dask.run.angles import Circle, radians_in
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.ends import floats_among
from mcmcse_dask.run.options import Options, burn_is_automatic
from mcmcse_dask.run.run import Run
from mcmcse_dask.run.selection import select_draws


def resolve(run: Run, options: Options, messages: Messages) -> Draws:
    """The draws to analyse: without padding or burn-in, weighted, through `g`, and unwrapped."""
    progress = options.get("progress")
    run = _without_padding(run, messages, progress)
    automatic = burn_is_automatic(options)
    if automatic:
        burn = _burn_in_of(run, options)
        note_burn(burn, messages)
        options = {**options, "burn": burn}
    return replace(_transformed(run, options, messages), burn_found=automatic)


def _transformed(run: Run, options: Options, messages: Messages) -> Draws:
    """The selected draws of a run whose ends and burn are known, with their weights and angles."""
    draws = select_draws(run, options, messages)
    if run.log_weights is not None:
        if not run.nested:
            messages.add("The draws are weighted. R-hat and the checks of the chains are not.")
        draws = draws.with_weights(run.log_weights)
    if (g := options.get("g")) is not None:
        draws = draws.through(g, booleans=all(variable.kind == "b" for variable in run.variables))
    if circular := options.get("circular"):
        radians = radians_in(draws.layout, circular)
        circle = compute(_circular_means(draws, radians), options.get("progress"))
        draws = replace(draws.map(circle), circle=circle)
    return draws


def true_lengths(run: Run, progress: bool | None = None) -> Ints:
    """The number of draws in each chain before its padding of NaN.

    Only each chain's last draw is read, unless one of those is padding.
    """
    markers = list(run.end_markers) or run.variables
    draws = Draws.of(replace(run, variables=markers))
    floats = floats_among(markers)
    if not floats.any() or not draws.total:
        return draws.lengths
    ends = Ends(draws.chains, floats)
    last = draws.last()
    if (compute(ask(last, ends), progress=False).max(1) == last.lengths).all():
        return draws.lengths
    return np.asarray(compute(ask(draws, ends), progress).max(1))


def _without_padding(run: Run, messages: Messages, progress: bool | None) -> Run:
    """The run with each chain ended before its trailing NaN, and a message if any had some."""
    stored_lengths = run.max_lengths
    lengths = true_lengths(run, progress)
    # With nothing but NaN, the parameters are degenerate rather than padded.
    if not lengths.any() or (lengths == stored_lengths).all():
        return run
    messages.add(
        f"Trailing NaN is taken as padding: of room for {stored_lengths.max():,} draws, "
        f"the chains have {listing([f'{length:,}' for length in lengths])}.",
        InputWarning if (lengths < stored_lengths).all() else None,
    )
    return replace(run, lengths=lengths)


def _burn_in_of(run: Run, options: Options) -> int:
    """What ``burn="auto"`` drops from each chain, counted before thinning."""

    def burn_in_after(burn: int) -> int:
        draws = _transformed(run, {**options, "burn": burn, "check": True}, Messages())
        both = together(read_plain(draws, measure=measure_problems), read_log_density(draws))
        first_pass, log_density = compute(both, options.get("progress"))
        return burn_in_of(Evidence(first_pass, log_density=log_density)) * draws.thin

    unthinned = select_draws(run, {**options, "thin": 1}, Messages())
    return automatic_burn(burn_in_after, int(unthinned.lengths.min()))


@dataclass(frozen=True, eq=False)
class _Projection:
    """The cosine or the sine of each angle, where one of its units is so many `radians`."""

    radians: Floats
    onto: Callable[[Floats], Floats]

    def __call__(self, values: Floats, columns: slice) -> Floats:
        """Project (..., parameter) `values`, which are these `columns` of the draws."""
        return self.onto(values * self.radians[columns])


def _circular_means(draws: Draws, radians: Floats) -> Analysis[Circle]:
    """The direction and the length of each angle's mean unit vector. This takes one read."""
    moments = MomentsReduction(draws.lengths)
    plain, cosine, sine = yield from together(
        ask(draws, moments),
        ask(draws.map(_Projection(radians, np.cos)).weighted(), moments),
        ask(draws.map(_Projection(radians, np.sin)).weighted(), moments),
    )
    direction = np.arctan2(sine.mean, cosine.mean)
    # Angles that are never negative get a mean that is not either.
    centre = np.where(plain.low >= 0, direction % (2 * np.pi), direction) / radians
    centre = np.where(plain.high > plain.low, centre, plain.low)
    resultant = np.minimum(np.hypot(sine.mean, cosine.mean), 1)
    return Circle(radians, np.where(radians > 0, centre, 0), resultant)
