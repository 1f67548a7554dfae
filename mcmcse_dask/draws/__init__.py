"""Any input as one lazy (chain, draw, parameter) view, with labels and chain lengths."""
