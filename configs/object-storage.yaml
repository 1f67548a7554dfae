# A store in a bucket, read by a Dask cluster that is already running.
# The client and the workers need the file system's package: here s3fs.
format_version: 1

inputs:
  paths: ["s3://my-bucket/run.zarr"]
  storage_options:          # For fsspec. They are not copied into the outputs.
    profile: research

precision:
  per_parameter: true       # Form no p × p matrix.

analyses:
  - kind: summary
    output: summary.csv
    strict: false           # Warn and fall back, rather than stop, on an unknown method.

cluster:
  scheduler_file: scheduler.json    # or scheduler: ADDRESS, or workers: 4 with memory_limit: 4GB
