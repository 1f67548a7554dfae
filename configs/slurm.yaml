# Needs the extra "jobqueue". To see the batch script: mcmcse run configs/slurm.yaml --check
format_version: 1

inputs:
  paths: [/scratch/project/run.zarr]    # Every worker must see this path.
  var_names: ["~log_lik"]

require_precision: true

analyses:
  - kind: summary
    output: summary.json
  - kind: cov
    output: cov.zarr

queue:
  system: slurm             # or pbs, sge, lsf, oar, moab, htcondor
  jobs: 4
  # The other keys go to dask-jobqueue.
  queue: normal
  cores: 8
  processes: 4
  memory: 32GB
  walltime: "01:00:00"
