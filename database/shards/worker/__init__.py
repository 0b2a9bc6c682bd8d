"""A Dask worker's side: holds one share of each collection, and runs plans on it."""
