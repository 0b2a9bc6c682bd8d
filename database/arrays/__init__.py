"""Lists of texts, and orders of them, in arrays that can be in files."""
