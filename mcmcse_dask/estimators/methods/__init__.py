"""A file for each method, which ends in its record."""
