"""A job that is killed, or whose store is far away: is the answer the same, and at what cost?"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import s3fs

import mcmcse_dask as mc
from benchmarks.measuring import best
from benchmarks.stores import make
from benchmarks.tables import Row, ratio, show
from tests.servers import s3_options

# The command, noting each chunk as it is fetched.
_COUNTED = """
import os, mcmcse_cli
from mcmcse_dask.storage import location
log, plain = os.open("fetched", os.O_WRONLY | os.O_CREAT | os.O_APPEND), location.Location.fetch
def fetch(self, spans, **options):
    for (name, *_), found in zip(spans, plain(self, spans, **options)):
        os.write(log, b"." * ("/c/" in name))
        yield found
location.Location.fetch = fetch
mcmcse_cli.main()
"""
_SERVER = """
import sys
from tests.servers import s3
with s3(0.05) as server:
    print(server.server_port, flush=True)
    for _ in sys.stdin:
        print(len(server.requests), flush=True)
"""
_OUTPUTS = ("summary.csv", "cov.nc")


def _outputs(folder: Path) -> list[object]:
    """None for one that is not there."""
    table, matrix = (folder / name for name in _OUTPUTS)
    return [
        table.read_text() if table.exists() else None,
        mc.load_result(matrix).cov.values.tobytes() if matrix.exists() else None,
    ]


def killed(folder: Path, kills: int) -> Iterator[Row]:
    """Each kill comes after a seeded share of the reads, and the last few as the job writes."""
    analyses = [
        {"kind": "summary", "output": _OUTPUTS[0], "quantiles": [0.5]},
        {"kind": "cov", "output": _OUTPUTS[1]},
    ]
    store = make(folder / "run.zarr", 100_000, 30, (1, 1000, 30))
    job = {"format_version": 1, "inputs": {"paths": store}, "analyses": analyses}
    (folder / "job.yaml").write_text(json.dumps(job))
    command, log = [sys.executable, "-c", _COUNTED, "run", "job.yaml"], folder / "fetched"
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(command, check=True, **quiet)
    right, whole, files = _outputs(folder), log.stat().st_size, set(os.listdir(folder))
    same, partial, repeated, rng = 0, 0, [], np.random.default_rng(0)
    for share in np.minimum(rng.uniform(0, 1.15, kills), 1):
        shutil.rmtree(folder / "job.checkpoint")
        for name in _OUTPUTS:
            (folder / name).unlink()
        log.write_text("")
        with subprocess.Popen(command, **quiet) as running:
            while running.poll() is None and log.stat().st_size < share * whole:
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.3) * (share == 1))
            running.kill()
        partial += any(
            found not in (None, r) for found, r in zip(_outputs(folder), right, strict=True)
        )
        subprocess.run(command, check=True, **quiet)
        same += _outputs(folder) == right and set(os.listdir(folder)) == files
        repeated.append(log.stat().st_size / whole - 1)
    yield {
        "kills": kills,
        "the same bytes": same,
        "partial outputs": partial,
        "reads repeated: median, most": f"{np.median(repeated):.1%}, {max(repeated):.1%}",
    }


def far_away(folder: Path) -> Iterator[Row]:
    """The server is a process of its own, and takes 50 ms over each request."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVER], **pipes) as server:
        options = s3_options(int(server.stdout.readline()))

        def requests() -> int:
            print(file=server.stdin, flush=True)
            return int(server.stdout.readline())

        wide = options["config_kwargs"] | {"max_pool_connections": 64}
        system = s3fs.S3FileSystem(**options | {"config_kwargs": wide, "max_concurrency": 1})
        system.call_s3("create_bucket", Bucket="runs")
        for draws, rows in ((4000, 16), (100_000, 1000), (100_000, 12_500)):
            name = f"runs/{rows}.zarr"
            system.put(
                make(folder / f"{rows}.zarr", draws, 20, (1, rows, 20)), name, recursive=True
            )
            objects = system.find(name)
            floor = best(
                lambda objects=objects: system.cat_ranges(objects, None, None, batch_size=64), 3
            )
            before = requests()
            ours = best(
                lambda name=name: mc.summary(
                    mc.open_draws(f"s3://{name}", storage_options=options)
                ),
                3,
            )
            row = ratio(f"summary, {len(objects):,} objects", ours, "bare fetch", floor, at_most=2)
            yield {**row, "requests": (requests() - before) // 4}
        server.stdin.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["killed", "far"])
    parser.add_argument("--kills", type=int, default=20)
    args = parser.parse_args()
    with TemporaryDirectory() as folder:
        parts = {
            "killed": ("SIGKILL, and the job run again", killed(Path(folder), args.kills)),
            "far": ("An object store with 50 ms of delay", far_away(Path(folder))),
        }
        for part in args.parts:
            show(*parts[part])


if __name__ == "__main__":
    main()
