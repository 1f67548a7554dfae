"""From bytes to arrays: local and remote files, zarr chunks and text."""
