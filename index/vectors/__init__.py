"""The store: each vector as float32, as an int8 copy and as a sketch."""
