"""Engine settings, kept under ``mcmcse`` in ``dask.config``. None changes a result beyond
rounding."""

import dask.config
from dask.utils import parse_bytes

DEFAULTS = {
    "block-size": "16 MiB",
    "task-memory": "512 MiB",
    "matrix-memory": "auto",
    "cores": 0,
    "compile-after": 28_000_000,
    "retries": 6,
    "worker-wait": 0,
}

dask.config.update_defaults({"mcmcse": DEFAULTS})


def setting(name: str) -> int:
    """The value of a size setting, in bytes."""
    return int(parse_bytes(dask.config.get(f"mcmcse.{name}", DEFAULTS[name])))


def is_automatic(name: str) -> bool:
    """Whether a setting is left at "auto"."""
    return bool(dask.config.get(f"mcmcse.{name}", DEFAULTS[name]) == "auto")


def count_setting(name: str) -> int:
    """The value of a setting that is a plain whole number, such as "retries"."""
    return int(dask.config.get(f"mcmcse.{name}", DEFAULTS[name]))
