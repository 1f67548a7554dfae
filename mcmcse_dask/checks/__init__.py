"""What can be wrong with a run: a file for each check, and the verdict that joins them."""
