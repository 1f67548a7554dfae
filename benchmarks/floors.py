"""The default analysis beside the least that the job could take, and beside the fastest peer."""

import shutil
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

import mcmcse_dask as mc
from benchmarks.measuring import apart, argsort, best, decode
from benchmarks.runs import stationary
from benchmarks.stores import QUANTILES, make, wide
from benchmarks.tables import Row, ratio


def _blackjax(x: Any) -> float:
    if not find_spec("blackjax"):
        return float("nan")
    import jax
    from blackjax.diagnostics import effective_sample_size

    jax.config.update("jax_enable_x64", True)
    jitted, held = jax.jit(effective_sample_size), jax.numpy.asarray(x)
    return best(lambda: jitted(held).block_until_ready(), 3 if x.size > 1e6 else 20)


def _draws(*shape: int) -> Any:
    return stationary(np.random.default_rng(0), 0.5, *shape)


def in_memory(cut: int) -> Iterator[Row]:
    for shape, faster in (
        ((4, 1000, 20_000 // cut), 8),
        ((4, 25_000 // cut, 100), 20),
        ((4, 1000, 10), 1),
    ):
        x = _draws(*shape)
        ours = best(partial(mc.ess, x), 3 if x.size > 1e6 else 20)
        yield ratio("ess, {} × {:,} × {:,}".format(*shape), ours, "BlackJAX", _blackjax(x), faster)
    x = _draws(4, 1000, 20_000 // cut)
    floor = argsort(x.reshape(4000, -1).T.copy())
    ours = best(partial(mc.summary, x, rank=True), 2)
    yield ratio(
        f"summary(rank=True), 4 × 1,000 × {x.shape[2]:,}", ours, "argsort", floor, at_most=4
    )


def large_chunks(folder: Path, cut: int) -> Iterator[Row]:
    for dtype, draws in (("float64", 125_000 // cut), ("float32", 250_000 // cut)):
        store = make(folder / "large.zarr", draws, 500, dtype=dtype)
        floor, name = decode(store), f"{2 / cut:.2g} GB of {dtype}"
        yield ratio(
            f"summary, {name}", best(partial(mc.summary, store), 3), "decode", floor, at_most=1.3
        )
        if dtype == "float64":
            ours = best(partial(mc.summary, store, quantiles=QUANTILES), 2, warm=False)
            yield ratio(f"three quantiles, {name}", ours, "decode", floor, at_most=3.5)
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
    seconds, peak, _ = apart(f"mc.summary({store!r})", "mc.summary(examples.var1())")
    name = f"summary, 4 × 250 × {width:,} of float32, in {peak:.2f} GB (≤ 1.5)"
    yield ratio(name, seconds, "decode", decode(store), at_most=4)
    shutil.rmtree(store)
