"""A search as the APIs ask for it, and its stages: pages, diversity and groups."""
