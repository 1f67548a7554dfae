"""The default analysis beside the least that the job could take, and beside the fastest peer."""

import shutil
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

import mcmcse_dask as mc
from benchmarks.measuring import apart, argsort, best, decode, decoding, in_turns
from benchmarks.runs import stationary
from benchmarks.stores import QUANTILES, make, wide
from benchmarks.tables import Row, ratio


def _blackjax(x: Any) -> Callable[[], object] | None:
    """Its call for the ESS, compiled and with `x` already its own; None if it is not installed."""
    if not find_spec("blackjax"):
        return None
    import jax
    from blackjax.diagnostics import effective_sample_size

    jax.config.update("jax_enable_x64", True)
    jitted, held = jax.jit(effective_sample_size), jax.numpy.asarray(x)
    return lambda: jitted(held).block_until_ready()


def _walnutpie(x: Any) -> Callable[[], object] | None:
    """Its call for the ESS; None if it is not installed."""
    return partial(import_module("walnutpie").ess, list(x)) if find_spec("walnutpie") else None


def _beside(ours: Callable[[], object], theirs: Any, rounds: int, calls: int = 1) -> Any:
    """The seconds for one of our calls and for one of a peer's, in loops of so many `calls`."""
    loops = [lambda call=call: [call() for _ in range(calls)] for call in (ours, theirs) if call]
    return [*in_turns(loops, rounds + 1) / calls, np.nan][:2]


def _draws(*shape: int) -> Any:
    return stationary(np.random.default_rng(0), 0.5, *shape)


def in_memory(cut: int) -> Iterator[Row]:
    for shape, rounds, faster in (
        ((4, 1000, 20_000 // cut), 4, 8),
        ((4, 25_000 // cut, 100), 12, 20),
    ):
        x = _draws(*shape)
        ours, theirs = _beside(partial(mc.ess, x), _blackjax(x), rounds)
        yield ratio("ess, {} × {:,} × {:,}".format(*shape), ours, "BlackJAX", theirs, faster)
        ours, theirs = _beside(partial(mc.ess, x, check=False), _blackjax(x), rounds)
        yield ratio("the same, with check=False", ours, "BlackJAX", theirs)
    x = _draws(4, 1000, 10)
    for call, check, peer, its_call, faster in (
        ("ess(check=False), 4 × 1,000 × 10, in a loop", False, "BlackJAX", _blackjax(x), 1),
        ("the same", False, "walnutpie", _walnutpie(x), 0),
        ("the same, with the checks", True, "BlackJAX", _blackjax(x), 0),
    ):
        ours, theirs = _beside(partial(mc.ess, x, check=check), its_call, 8, calls=50)
        yield ratio(call, ours, peer, theirs, faster)
    x = _draws(4, 1000, 20_000 // cut)
    floor = argsort(x.reshape(4000, -1).T.copy())
    ours = best(partial(mc.summary, x, rank=True), 2)
    yield ratio(
        f"summary(rank=True), 4 × 1,000 × {x.shape[2]:,}", ours, "argsort", floor, at_most=4
    )


def large_chunks(folder: Path, cut: int) -> Iterator[Row]:
    for dtype, draws in (("float64", 125_000 // cut), ("float32", 250_000 // cut)):
        store = make(folder / "large.zarr", draws, 500, dtype=dtype)
        name = f"{2 / cut:.2g} GB of {dtype}"
        ours, floor = _beside(partial(mc.summary, store), decoding(store), 5)
        most = 1.1 if dtype == "float64" else 1.3
        yield ratio(f"summary, {name}", ours, "decode", floor, at_most=most)
        if dtype == "float64":
            ours, floor = _beside(
                partial(mc.summary, store, quantiles=QUANTILES), decoding(store), 4
            )
            yield ratio(f"three quantiles, {name}", ours, "decode", floor, at_most=3)
            sorting = 10 * argsort(zarr.open_array(f"{store}/x")[..., :50].reshape(-1, 50).T.copy())
            ours = best(partial(mc.summary, store, rank=True), 1, warm=False)
            yield ratio(
                f"rank=True, {name}", ours, "decode + argsort", floor + sorting, at_most=2.5
            )
        shutil.rmtree(store)


def other_layouts(folder: Path, cut: int) -> Iterator[Row]:
    nutpie = BloscCodec(cname="zstd", clevel=3, shuffle="shuffle")
    store = make(folder / "small.zarr", 25_000 // cut, 500, (1, 16, 500), codec=nutpie)
    ours = best(partial(mc.summary, store), 3)
    yield ratio("summary, 16 draws a chunk", ours, "decode", decode(store), at_most=2.5)
    shutil.rmtree(store)
    columns = _draws(4, 1000, 2000 // cut).transpose(2, 0, 1).copy()
    scalars = xr.Dataset({f"v{j}": (("chain", "draw"), x) for j, x in enumerate(columns)})
    scalars.to_zarr(folder / "scalars.zarr", consolidated=False, mode="w")
    ours, floor = (best(partial(mc.summary, x), 3) for x in (folder / "scalars.zarr", scalars))
    yield ratio(
        f"summary, {len(columns):,} scalar variables", ours, "the same in memory", floor, at_most=4
    )
    shutil.rmtree(folder / "scalars.zarr")


def widest(folder: Path, cut: int) -> Iterator[Row]:
    store = wide(folder / "wide.zarr", 250, width := 1_000_000 // cut)
    warming = wide(folder / "warming.zarr", 250, 100)

    def seconds_and_peak(check: bool) -> tuple[float, float]:
        call, setup = f"mc.summary({store!r}, check={check})", f"mc.summary({warming!r})"
        return min(apart(call, setup)[:2] for _ in range(3))

    (seconds, peak), floor = seconds_and_peak(True), decode(store)
    name = f"summary, 4 × 250 × {width:,} of float32, in {peak:.2f} GB (≤ 1.5)"
    yield ratio(name, seconds, "decode", floor, at_most=4)
    yield ratio(
        "the same, with check=False", seconds_and_peak(False)[0], "decode", floor, at_most=0
    )
    shutil.rmtree(store)
    shutil.rmtree(warming)
