"""Files as runs, with a reader for each format."""
