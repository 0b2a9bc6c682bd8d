"""The store: each vector as it is kept, as a code that ranks it, and as a sketch."""
