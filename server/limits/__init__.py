"""What a request may ask of a collection, and the log of those that were slow."""
