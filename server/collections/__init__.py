"""Which collections there are, who may use them, and writing to them."""
