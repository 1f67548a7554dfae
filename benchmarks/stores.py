"""Speed and memory on zarr stores, against the floor of just decoding them."""

import shutil
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
import zarr
from zarr.codecs import BloscCodec

import mcmcse_dask as mc
from benchmarks.measuring import apart, best, decode
from benchmarks.tables import Row, ratio
from mcmcse_dask import examples
from mcmcse_dask.engine.building import build
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.formulas.tiling import Tiling
from mcmcse_dask.readers.selected import read_run
from mcmcse_dask.run.draws import Draws

QUANTILES = [0.025, 0.5, 0.975]


def make(
    path: Path,
    draws: int,
    p: int,
    chunks: Any = None,
    shards: Any = None,
    codec: Any = "auto",
    dtype: str = "float64",
) -> str:
    """A VAR(1) of four chains in zarr's default codec; by default in chunks of 10 MB."""
    if not path.exists():
        x = examples.var1(np.linspace(0.5, 0.95, p), draws=draws)["posterior"]["x"].data
        array = zarr.create_group(path).create_array(
            "x",
            shape=x.shape,
            dtype=dtype,
            fill_value=np.nan,
            dimension_names=["chain", "draw", "p"],
            chunks=chunks or (1, min(1_250_000 // p, draws), p),
            shards=shards,
            compressors=codec,
        )
        unit = array.shards or array.chunks
        da.store(
            x.rechunk((unit[0], unit[1] * max(1_000_000 // p // unit[1], 1), p)), array, lock=False
        )
    return str(path)


def wide(path: Path, draws: int, p: int) -> str:
    """Four chains of independent draws in float32, in chunks of 10 MB."""
    rng, step = np.random.default_rng(0), 10_000
    array = zarr.create_group(path).create_array(
        "x",
        shape=(4, draws, p),
        chunks=(1, 250, step),
        dtype="f4",
        fill_value=np.nan,
        dimension_names=["chain", "draw", "p"],
    )
    for start in range(0, p, step):
        array[..., start : start + step] = rng.standard_normal(
            (4, draws, min(p - start, step)), "f4"
        )
    return str(path)


def _gram(rows: int, p: int) -> float:
    x = np.random.default_rng(0).standard_normal((min(rows, 200_000), p))
    return best(lambda: x.T @ x, 2) * rows / len(x)


def _peak(call: str, store: str) -> str:
    return f"{apart(f'mc.{call}'.replace('(x', f'({store!r}'))[1]:.2f}"


def on_disk(folder: Path, draws: int) -> Iterator[Row]:
    store = make(folder / "main.zarr", draws, 500)
    read, gram = decode(store), _gram(4 * draws, 500)
    cases = [
        ("diagnose(x)", "decode", read, 1.3),
        ("mcse_multi(x)", "decode + XᵀX", read + gram, 1.3),
        *(
            (f"mcse_multi(x, method='{m}')", "2 decodes + 3 XᵀX", 2 * read + 3 * gram, 1.5)
            for m in ("obm", "bartlett", "tukey", "qs")
        ),
    ]
    for call, floor, seconds, most in cases:
        ours = best(partial(eval, f"mc.{call}", {"mc": mc, "x": store}), 2, warm=False)
        yield {**ratio(call, ours, floor, seconds, at_most=most), "peak GB": _peak(call, store)}


def layouts(folder: Path, draws: int) -> Iterator[Row]:
    rows, read, gram = min(2500, draws), np.nan, _gram(4 * draws, 500)
    for name, chunks, shards in [
        ("zarr's automatic chunks", "auto", None),
        ("a parameter a chunk", (4, draws, 1), None),
        ("shards", (1, rows // 10, 500), (1, rows, 500)),
    ]:
        store = make(folder / "layout.zarr", draws, 500, chunks, shards)
        # A shard does not decode as a whole, so its floor is that of the layout before it.
        read = read if shards else decode(store)
        for call, floor, seconds in [
            ("summary", "decode", read),
            ("mcse_multi", "decode + XᵀX", read + gram),
        ]:
            ours = best(partial(getattr(mc, call), store), 2, warm=False)
            yield {
                **ratio(f"{call}, {name}", ours, floor, seconds, at_most=2),
                "peak GB": _peak(f"{call}(x)", store),
            }
        shutil.rmtree(store)


def codecs(folder: Path, draws: int) -> Iterator[Row]:
    """What `mcmcse convert` could write."""
    lz4 = BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
    for name, codec, rows in [
        ("zstd, zarr's default", "auto", 2000),
        ("none", None, 2000),
        *(("Blosc LZ4, shuffled", lz4, n) for n in (125, 2000, 16_000)),
    ]:
        store = make(folder / "codec.zarr", draws, 500, (1, min(rows, draws), 500), codec=codec)
        size = sum(file.stat().st_size for file in Path(store).rglob("*") if file.is_file())
        seconds = best(partial(mc.summary, store), 3)
        yield {
            "codec": name,
            "chunk, MB": f"{rows * 0.004:g}",
            "size": f"{size / (16_000 * draws):.0%}",
            "summary, seconds": seconds,
        }
        shutil.rmtree(store)


def growth(folder: Path, draws: int) -> Iterator[Row]:
    paths = [make(folder / f"growth{n}.zarr", n, 20) for n in (draws, 10 * draws)]
    calls = [
        f"mcse_multi(x, method='{m}')"
        for m in ("bm", "obm", "bartlett", "tukey", "parzen", "qs", "initseq", "cc-ise")
    ]
    calls += [
        "summary(x)",
        "mcse(x, method='ar')",
        "mcse_q(x, 0.5)",
        "mcse_q(x, 0.5, method='sub')",
    ]
    calls += ["geweke(x)", "autocorr(x)", "acceptance_rate(x)", "summary(x, rank=True)"]
    for call in calls:
        warm = f"x = examples.var1(draws=9000); mc.{call}"
        short, long = (apart(f"mc.{call}", f"{warm}; x = {path!r}") for path in paths)
        time_ratio, memory = long[0] / short[0], long[1] / short[1]
        yield {
            "call": call,
            "time (≤ 11×)": f"{time_ratio:.1f}×",
            "memory (≤ 1.5×; ranks ≤ 1.3×)": f"{memory:.2f}×",
        }
    for path in paths:
        shutil.rmtree(path)


def workers(folder: Path, draws: int) -> Iterator[Row]:
    from distributed import Client, LocalCluster

    store, seconds, spilled = make(folder / "main.zarr", draws, 500), {}, 0
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    for count in (1, 2):
        with (
            LocalCluster(
                n_workers=count, threads_per_worker=1, memory_limit="2GB", **local
            ) as cluster,
            Client(cluster) as client,
        ):
            for call in (mc.summary, mc.mcse_multi):
                seconds[call, count] = best(partial(call, store), 2)
            written = client.run(
                lambda dask_worker: dask_worker.data.cumulative_metrics.get(
                    ("disk-write", "bytes"), 0
                )
            )
            spilled += sum(written.values())
    for call in (mc.summary, mc.mcse_multi):
        row = ratio(
            f"{call.__name__}, two workers", seconds[call, 2], "one", seconds[call, 1], faster=1.7
        )
        yield {**row, "bytes spilled": spilled}


def planning() -> Iterator[Row]:
    """The graph of the one pass for 1,024 cores, built but not run."""
    p, limits = 5000, replace(budget(), cores=1024)
    array = zarr.create_array({}, shape=(64, 4_000_000, p), chunks=(1, 250, p), dtype="f8")
    draws = Draws.of(read_run(array, {}))
    in_tiles = {"joint": True, "scatter": True, "tiling": Tiling.of(p, limits.task, True)}
    for name, arguments in (("summary", {}), ("multi_ess", in_tiles)):
        requests = next(read_first_pass(draws, **arguments))
        seconds = best(partial(build, requests, limits), 1, warm=False)
        tracemalloc.start()
        graph = build(requests, limits).graph
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield {
            "call": name,
            "seconds": seconds,
            "MB to build": peak / 1e6,
            "tasks": f"{len(graph.tasks):,}",
            "that read": f"{len(graph.reads):,}",
        }


def beyond_memory(folder: Path) -> Iterator[Row]:
    shutil.rmtree(folder / "main.zarr", ignore_errors=True)
    for draws, p, limit in ((250_000, 1000, 1.5), (500_000, 2000, 2.0)):
        if psutil.disk_usage(str(folder)).free < 1.1 * 32 * draws * p:
            raise SystemExit(f"{folder} has too little room for 4 × {draws:,} × {p:,}.")
        store = make(folder / "huge.zarr", draws, p, codec=None)
        setup = f"phi = np.linspace(0.5, 0.95, {p}); truth = {4 * draws} * (1 - phi) / (1 + phi)"
        table = f"mc.summary({store!r}, quantiles={QUANTILES})"
        checks = {
            "summary, three quantiles": f"float(np.median({table}.ess_mean / truth))",
            "multi_ess": f"float(mc.multi_ess({store!r}) / np.exp(np.log(truth).mean()))",
        }
        for name, call in checks.items():
            _, peak, found = apart(call, setup)
            yield {
                "store": f"4 × {draws:,} × {p:,} ({32 * draws * p / 1e9:.0f} GB)",
                "call": name,
                "ESS/truth": found,
                "peak GB": peak,
                "target": f"≤ {limit}",
            }
        shutil.rmtree(store)
