"""Files as sources, with a reader for each format."""
