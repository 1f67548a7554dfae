"""What containers and readers make, and what the engine reads."""
