"""Measurements made with an index. It imports the rest, and the rest does not import it."""
