"""Any input as a `Run`, with a file for each container, sampler and format."""
