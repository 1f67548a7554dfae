"""Small seeded samplers, for the demo, the docs, the tests and the benchmarks.

Each returns a DataTree laid out as ArviZ's, with a group ``truth`` where the answer is known.
"""

from mcmcse_dask.examples.gaussian import gibbs, var1
from mcmcse_dask.examples.hastings import gamma
from mcmcse_dask.examples.metropolis import metropolis, parallel_tempering, serial_tempering
from mcmcse_dask.examples.survival import survival_times, weibull, weibull_log_likelihood

__all__ = [
    "gamma",
    "gibbs",
    "metropolis",
    "parallel_tempering",
    "serial_tempering",
    "survival_times",
    "var1",
    "weibull",
    "weibull_log_likelihood",
]
