"""The compiled loops, each beside its definition in NumPy. See `compiled`."""
