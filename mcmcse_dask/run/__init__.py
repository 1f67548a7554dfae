"""`Run`, which holds the draws with all that belongs to them; its roles, and its selection."""
