"""The kinds of vector: how a value is checked and compared, and the index that holds it."""
