"""Jobs: several analyses of one input on shared reads, from a job file or a mapping."""
