# mcmcse run configs/laptop.yaml
# Paths are relative to the working directory. With no cluster, the job runs on threads.
format_version: 1

inputs:
  paths: [run.zarr]         # files, stores, folders, globs or URLs

selection:
  burn: 0.1                 # a fraction of each chain, a number of draws, or auto

precision:
  eps: 0.05
require_sound: false        # true: exit with 3 if a problem blocks
require_precision: false    # true: the same, or if the run is not long enough

analyses:                   # These share their reads.
  - kind: diagnose
    output: verdict.txt     # or .json
  - kind: summary
    output: summary.csv     # or .json
    quantiles: [0.025, 0.975]
  - kind: cov
    output: cov.nc          # mcmcse_dask.load_result reads it, and so does xarray
  - kind: report
    output: report.html
