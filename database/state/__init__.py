"""One version of a collection in memory: its rows, and an index for each vector name."""
