# mcmcse run configs/laptop.yaml
# Paths are relative to the working directory. With no cluster, the job runs on threads.
format_version: 1

inputs:
  paths: [run.zarr]         # files, stores, folders, globs or URLs

selection:
  burn: 0.1                 # a fraction of each chain, or a number of draws

precision:
  eps: 0.05
require_precision: false    # true: exit with 3 unless the run is long enough

analyses:                   # These share their reads.
  - kind: summary
    output: summary.csv     # or .json
    quantiles: [0.025, 0.975]
  - kind: cov
    output: cov.nc          # mcmcse_dask.load_result reads it, and so does xarray
  - kind: report
    output: report.html
