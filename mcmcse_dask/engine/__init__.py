"""Plans blocks, builds the Dask graph and runs it. It knows no statistics."""
