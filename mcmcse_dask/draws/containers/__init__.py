"""Objects in memory as sources, with a file for each kind."""
