"""``mcmcse demo``."""

from tempfile import TemporaryDirectory

from mcmcse_cli.analyses import Summary, execute
from mcmcse_cli.options import Cluster, Inputs, Precision, Selection, Table
from mcmcse_dask import examples


def run_demo(cluster: Cluster) -> int:
    print("Sampling a Weibull survival model of 180 simulated patients into a temporary store.")
    with TemporaryDirectory() as folder:
        store = f"{folder}/run.zarr"
        examples.weibull().to_zarr(store, consolidated=False)
        print("\n$ mcmcse summary run.zarr --burn 500 --quantiles 0.025,0.975", flush=True)
        wanted = Summary(table=Table(quantiles=["0.025,0.975"]))
        return execute(Inputs([store]), Selection(burn="500"), Precision(), cluster, [wanted])
