"""Objects in memory as runs, with a file for each kind."""
