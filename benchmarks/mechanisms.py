"""What each device that is there for speed buys: the same call with it, and without."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

import mcmcse_dask as mc
from benchmarks.measuring import apart, best, in_turns
from benchmarks.runs import rejecting, stationary
from benchmarks.stores import QUANTILES, make, wide
from benchmarks.tables import Row, ratio
from benchmarks.text import anew, stan_files
from mcmcse_dask.kernels import (
    autoregressions,
    blending,
    copies,
    densities,
    exponentials,
    lags,
    levels,
    log_sums,
    numerals,
    quantiles,
    ranks,
    repeats,
    score_sums,
    scores,
    signs,
    sweep,
    windows,
)
from mcmcse_dask.storage import lazy_arrays, zarr_arrays

_WARM = "mc.summary(examples.var1(draws=9000))"


def compiled_loops(folder: Path, cut: int) -> Iterator[Row]:
    """A call that depends on each kernel, beside the same with that one kernel in NumPy."""
    rng = np.random.default_rng(0)
    long = stationary(rng, 0.9, 4, 25_000 // cut, 100)
    short = stationary(rng, 0.5, 4, 250, 10_000 // cut)
    ess_long, ess_short = partial(mc.ess, long), partial(mc.ess, short)
    median = partial(mc.mcse_q, long, 0.5)
    files = stan_files(folder / "stan", 500, 2000 // cut, 6)
    tiny = partial(_in_a_loop, stationary(rng, 0.5, 4, 1000, 10))
    loo = partial(mc.loo, -((1 + stationary(rng, 0.5, 4, 1000, 4000 // cut) / 5) ** 2), check=False)
    for kernel, name, call in [
        (log_sums.log_sums, "loo", loo),
        (exponentials.exponentials, "loo", loo),
        (numerals.parse_rows, "summary of Stan CSV", partial(anew, files)),
        (sweep.sweep, "ess", ess_long),
        (copies.standardise_into, "50 small ess(check=False)", tiny),
        (autoregressions.averaged_autoregressions, "50 small ess(check=False)", tiny),
        (blending.blended, "50 small ess(check=False)", tiny),
        (score_sums.score_sums, "ess, short chains", ess_short),
        (levels.level_products, "ess, short chains", ess_short),
        (signs.count_signs, "ess, short chains", ess_short),
        (scores.normal_scores, "ess, short chains", ess_short),
        (repeats.equal_runs, "ess, with rejections", partial(mc.ess, rejecting(rng, long, 0.3))),
        (ranks.rank_diagnostics, "summary(rank=True)", partial(mc.summary, long, rank=True)),
        (quantiles.split_around, "mcse_q", median),
        (densities.density_sums, "mcse_q, short chains", partial(mc.mcse_q, short, 0.5)),
        (copies.transpose_into, "mcse, obm", partial(mc.mcse, long, method="obm")),
        (copies.shift_rows, "multi_ess of 2", partial(mc.multi_ess, long.reshape(4, -1, 2))),
        (lags.batch_means, "batch_size", partial(mc.batch_size, long)),
        (lags.lag_products, "autocorr", partial(mc.autocorr, long)),
        (windows.moving_sums, "mcse, obm", partial(mc.mcse, long, method="obm")),
        (windows.cosine_filter, "mcse, tukey", partial(mc.mcse, long, method="tukey")),
    ]:
        without = mock.patch.object(kernel, "fast_form", kernel.definition)(call)
        ours, plain = in_turns([call, without], 9)
        yield ratio(f"{kernel.definition.__name__}, in {name}", ours, "its definition", plain)
    shutil.rmtree(folder / "stan")


def _in_a_loop(x: Any) -> None:
    for _ in range(50):
        mc.ess(x, check=False)


def short_cuts(folder: Path, cut: int) -> Iterator[Row]:
    """A call that takes each short cut, beside the same with that one closed."""
    rng = np.random.default_rng(0)
    tiny = stationary(rng, 0.5, 4, 1000, 10)
    files = stan_files(folder / "stan", 500, 2000 // cut, 6)
    store = make(folder / "held.zarr", 10_000 // cut, 500)
    long = stationary(rng, 0.9, 4, 12_500 // cut, 500 // min(cut, 5))
    ess_wide = partial(mc.ess, stationary(rng, 0.5, 4, 1000, 20_000 // cut))
    for name, call, (switch, closed) in [
        (
            "a bare array, in 50 small ess(check=False)",
            partial(_in_a_loop, tiny),
            ("api.means.unchecked_tau", lambda _: None),
        ),
        (
            "one block with no plan, in the same of a dict",
            partial(_in_a_loop, {"x": tiny}),
            ("engine.running.is_one_block", lambda *_: False),
        ),
        (
            "whole rows of an array, in ess of wide draws",
            ess_wide,
            ("engine.plan._keeps_only_views", lambda *_: False),
        ),
        (
            "large parts, in the same",
            ess_wide,
            ("engine.routes._PART_SHARE", 1 / 64),
        ),
        (
            "parsed rows in memory, in summary of Stan CSV",
            partial(anew, stan_files(folder / "wider", 500, 10_000 // cut, 6)),
            ("storage.parsed_rows._SHARE_HELD", 0),
        ),
        (
            "unread columns, in summary of one vector in Stan CSV",
            partial(anew, files, var_names="mu"),
            ("readers.formats.row_groups._without_unwanted", lambda header, _: header),
        ),
        (
            "one read, in three quantiles of a small store",
            partial(mc.summary, store, quantiles=QUANTILES),
            ("estimators.locating.can_hold", lambda _: False),
        ),
        (
            "one triangle, in mcse_multi, tukey",
            partial(mc.mcse_multi, long, method="tukey"),
            ("formulas.matrices._WHOLE_PRODUCT", 10**9),
        ),
        (
            "the grid, in mcse_multi, qs",
            partial(mc.mcse_multi, long, method="qs"),
            ("reductions.gridded.grid_steps", np.ones_like),
        ),
    ]:
        ours, theirs = in_turns([call, mock.patch(f"mcmcse_dask.{switch}", closed)(call)], 5)
        yield ratio(name, ours, "the long way", theirs)
    shutil.rmtree(folder / "stan")
    shutil.rmtree(folder / "wider")
    shutil.rmtree(store)


def reading(folder: Path, cut: int) -> Iterator[Row]:
    """The chunk reader, and the look through a Dask array."""
    nutpie = BloscCodec(cname="zstd", clevel=3, shuffle="shuffle")
    for name, rows, codec in (("chunks of 10 MB", 2500, "auto"), ("16 draws a chunk", 16, nutpie)):
        draws = (25_000 if rows > 16 else 5000) // min(cut, 10)
        store = make(folder / "read.zarr", draws, 500, (1, min(rows, draws), 500), codec=codec)
        ours = best(partial(mc.summary, store), 3)
        by_zarr = zarr_arrays.InZarr(zarr.open_array(f"{store}/x"))
        with mock.patch.object(zarr_arrays.ZarrArray, "__getitem__", by_zarr.__getitem__):
            theirs = best(partial(mc.summary, store), 2)
        yield ratio(f"the chunk reader, {name}", ours, "zarr's", theirs)
        lazy = xr.open_zarr(store, consolidated=False)
        ours = best(partial(mc.summary, lazy), 2)
        with mock.patch.object(lazy_arrays, "_only_slices", return_value=False):
            theirs = best(partial(mc.summary, lazy), 2)
        yield ratio(f"looking through xr.open_zarr, {name}", ours, "running its graph", theirs)
        shutil.rmtree(store)


def reusing(cut: int) -> Iterator[Row]:
    """The large allocation that makes glibc reuse freed blocks. Each timing is a new process."""
    switch_off = "import mcmcse_dask.engine.reading as r; r.reuse_freed_blocks = lambda: None"
    ten_calls = partial(apart, "[mc.ess(x) for _ in range(10)] and None")
    for draws, width in ((25_000 // cut, 100), (250, 10_000 // cut)):
        setup = f"x = np.random.default_rng(0).normal(size=(4, {draws}, {width}))\n"
        setup += "mc.ess(x[:, :200, :3])"
        rounds = [(ten_calls(setup)[0], ten_calls(f"{switch_off}\n{setup}")[0]) for _ in range(8)]
        ours, theirs = np.min(rounds, 0) / 10
        name = f"reusing freed blocks, in ess of 4 × {draws:,} × {width:,}"
        yield ratio(name, ours, "new pages", theirs)


def trimming(folder: Path, cut: int) -> Iterator[Row]:
    """Giving freed memory back while the parts of a very wide result are joined."""
    store = wide(folder / "wide.zarr", 250, width := 1_000_000 // cut)
    setup = "import mcmcse_dask.engine.nested as s; s.release_freed_memory = lambda: None"
    ours, theirs = (apart(f"mc.summary({store!r})", f"{each}\n{_WARM}")[1] for each in ("", setup))
    yield {"call": f"summary, 4 × 250 × {width:,}", "peak GB": ours, "without trimming": theirs}
    shutil.rmtree(store)


def unequal_chains(cut: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    chains = [rng.normal(size=(draws, 3)) for draws in rng.integers(50, 100, 8000 // min(cut, 10))]
    few = chains[: len(chains) // 4]
    many_time, few_time = in_turns([partial(mc.summary, each) for each in (chains, few)], 4)
    name = f"summary, {len(chains):,} chains of 50 to 100 draws"
    yield ratio(name, many_time, "a quarter of them", few_time, at_most=4.4)
