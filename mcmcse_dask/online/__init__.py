"""Following a run that is still going."""
