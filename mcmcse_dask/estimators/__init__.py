"""The estimators of Σ: the table of methods, and what is asked of whichever is chosen."""
