"""What sharding costs, and its long checks."""
