"""Real models under real samplers, with their true means, on which the verdict is judged."""
