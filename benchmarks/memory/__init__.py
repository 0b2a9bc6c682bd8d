"""Private memory, collections that do not fit in it, and very many small ones."""
