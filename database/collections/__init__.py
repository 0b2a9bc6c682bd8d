"""Which collections there are, and who may use them."""
