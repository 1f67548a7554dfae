"""A table of named columns as a run: the roles of its columns, and the chains in its rows."""
