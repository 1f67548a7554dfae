"""``mcmcse demo``."""

from tempfile import TemporaryDirectory

from mcmcse_cli.jobs import run_analysis
from mcmcse_cli.options import Cluster, Inputs, Precision, Required, Selection
from mcmcse_dask import examples


def run_demo(cluster: Cluster) -> int:
    """Sample an example model into a temporary store, summarise it, and return the exit code."""
    print("Sampling a Weibull survival model of 180 simulated patients into a temporary store.")
    with TemporaryDirectory() as folder:
        store = f"{folder}/run.zarr"
        examples.weibull().to_zarr(store, consolidated=False)
        print("\n$ mcmcse summary run.zarr --burn 500 --quantiles 0.025,0.975", flush=True)
        analysis = {"kind": "summary", "quantiles": [0.025, 0.975]}
        inputs, selection = Inputs([store]), Selection(burn="500")
        return run_analysis(analysis, inputs, selection, Precision(), Required(), cluster)
