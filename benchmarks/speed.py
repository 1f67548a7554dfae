"""Each ratio beside its target. A ratio's two sides are timed in the same run, on all cores."""

import argparse
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import arviz as az
import dask
import numpy as np
import xarray as xr

import mcmcse_dask as mc
from benchmarks import floors, formats, mechanisms, reports, starting, stores, text
from benchmarks.measuring import WARM, best, in_new_arviz, in_r, peers
from benchmarks.tables import Row, ratio, show
from mcmcse_dask import examples

_AGAINST_R = [
    ("batch_size", mc.batch_size, "batchSize(x)", 20),
    ("mcse_multi(sample_cov=False)", partial(mc.mcse_multi, sample_cov=False), "mcse.multi(x)", 20),
    ("multi_ess", mc.multi_ess, "multiESS(x)", 25),
    ("bartlett", partial(mc.mcse_multi, method="bartlett"), "mcse.multi(x, 'bartlett')", 40),
    ("obm", partial(mc.mcse_multi, method="obm"), "mcse.multi(x, 'obm')", 200),
    ("initseq", partial(mc.mcse_multi, method="initseq"), "mcse.initseq(x)", 10),
    ("mcse_q, median", partial(mc.mcse_q, q=0.5), "mcse.q.mat(x, 0.5)", 5),
]


def _chains(draws: int, p: int) -> Any:
    return examples.var1(np.linspace(0.5, 0.95, p), draws=draws // 4)["posterior"]["x"].values


def in_memory(draws: int, p: int, targets: bool = True) -> Iterator[Row]:
    """Without `targets`, the calls for which the peers take minutes are left out."""
    chains = _chains(draws, p)
    x, labelled = chains.reshape(-1, p), xr.Dataset({"x": (("chain", "draw", "p"), chains)})
    yield ratio(
        "ess",
        best(lambda: mc.ess(chains)),
        "az.ess",
        best(lambda: az.ess(labelled, method="mean"), 2),
        faster=15 * targets,
    )
    if targets:
        theirs = in_new_arviz("az.ess(x, method='mean')", chains)
        yield ratio("ess", best(lambda: mc.ess(chains)), "ArviZ 1.x's ess", theirs)
        ours = best(lambda: mc.summary(chains, rank=True), 3)
        theirs = best(lambda: az.summary(labelled), 1)
        yield ratio("summary(rank=True)", ours, "az.summary", theirs, faster=5)
        theirs = in_new_arviz("az.summary(x)", chains)
        yield ratio("summary(rank=True)", ours, "ArviZ 1.x's summary", theirs)
    for name, call, in_its_words, target in _AGAINST_R[: None if targets else 3]:
        goal = 60 if (name, p) == ("multi_ess", 500) else target * targets
        yield ratio(
            name,
            best(partial(call, x)),
            f"R {in_its_words.split('(')[0]}",
            in_r(in_its_words, x),
            faster=goal,
        )
    gram = best(lambda: x.T @ x)
    for method in ("obm", "bartlett", "tukey") if targets else ():
        for size in ("auto", min(3000, draws // 10)):
            yield ratio(
                f"{method}, size {size}",
                best(partial(mc.mcse_multi, x, method=method, size=size)),
                "XᵀX",
                gram,
                at_most=10,
            )


def small_jobs() -> Iterator[Row]:
    chains = _chains(2000, 10)
    labelled = xr.Dataset({"x": (("chain", "draw", "p"), chains)})
    yield ratio(
        "summary, 4 × 500 × 10",
        best(lambda: mc.summary(labelled)),
        "az.summary",
        best(lambda: az.summary(labelled)),
        at_most=1,
    )
    command = [sys.executable, "-c", "from mcmcse_cli import main; main()", "--help"]
    yield ratio(
        "mcmcse --help",
        best(lambda: subprocess.run(command, check=True, capture_output=True)),
        "the limit",
        0.3,
        at_most=1,
    )
    pieces, monitor = _chains(100_000, 100).reshape(100, 1000, 100), mc.Monitor()
    updates = best(lambda: [monitor.update(piece) for piece in pieces])  # type: ignore[func-returns-value]
    yield ratio(
        "Monitor.update, 100 × (1,000 × 100)",
        updates,
        "their XᵀX",
        best(lambda: [piece.T @ piece for piece in pieces]),
        at_most=3,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help="floors, starting, mechanisms, chains, memory, shapes, report, "
        "small, text, formats, disk, layouts, codecs, growth, workers, plan, beyond",
    )
    parser.add_argument("--size", choices=["tiny", "quick", "large"], default="quick")
    parser.add_argument("--folder", help="where the stores go; the large size needs 35 GB")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    dask.config.set(WARM)
    share = {"tiny": 250, "quick": 10, "large": 1}[args.size]
    cut = 25 if args.size == "tiny" else 1
    print(f"{os.cpu_count()} cores; size {args.size}. Targets are set for the large size.")
    print(peers())
    with TemporaryDirectory(dir=args.folder) as name:
        folder, draws = Path(name), 250_000 // share
        parts = {
            "floors": [
                ("Beside the fastest peer, and beside sorting", floors.in_memory(share)),
                (
                    "Beside decoding",
                    chain(
                        floors.large_chunks(folder, share),
                        floors.other_layouts(folder, share),
                        floors.widest(folder, share),
                    ),
                ),
            ],
            "starting": [
                ("Imports", starting.imports(folder)),
                ("The first use", starting.first_use(folder, share)),
            ],
            "mechanisms": [
                ("What each compiled loop buys", mechanisms.compiled_loops(folder, min(share, 25))),
                ("What each short cut buys", mechanisms.short_cuts(folder, min(share, 25))),
                ("What each way of reading buys", mechanisms.reading(folder, share)),
                ("What reusing freed blocks buys", mechanisms.reusing(min(share, 25))),
                ("What trimming the heap buys", mechanisms.trimming(folder, share)),
            ],
            "chains": [("Chains of unequal length", mechanisms.unequal_chains(share))],
            "memory": [
                (
                    f"In memory, {100_000 // cut:,} × {100 // min(cut, 5)}",
                    in_memory(100_000 // cut, 100 // min(cut, 5)),
                )
            ],
            "report": [("The report", reports.of_stores(folder, share))],
            "small": [("Small jobs", small_jobs())],
            "text": [("Stan CSV", text.stan_csv(folder, share))],
            "disk": [(f"On disk, 4 × {draws:,} × 500", stores.on_disk(folder, draws))],
            "layouts": [
                (f"Other layouts, 4 × {draws // 5:,} × 500", stores.layouts(folder, draws // 5))
            ],
            "codecs": [(f"Codecs, 4 × {draws // 5:,} × 500", stores.codecs(folder, draws // 5))],
            "plan": [("Planning 64 × 4,000,000 × 5,000 (10 TB)", stores.planning())],
        }
        if args.size != "tiny":
            parts["shapes"] = [
                (f"In memory, {n:,} × {p}", in_memory(n, p, False))
                for n, p in ((100_000, 500), (10_000_000, 2))
            ]
            parts["formats"] = [
                ("Each kind of file", formats.of_each_kind(folder, 5_000_000 // share))
            ]
            parts["growth"] = [
                (f"From 4 × {draws:,} × 20 to ten times the draws", stores.growth(folder, draws))
            ]
            parts["workers"] = [
                (f"Single-threaded workers, 4 × {draws:,} × 500", stores.workers(folder, draws))
            ]
        if args.size == "large":
            parts["beyond"] = [("Beyond memory", stores.beyond_memory(folder))]
        for part in args.parts or parts:
            for title, rows in parts[part]:
                show(title, rows)


if __name__ == "__main__":
    main()
