"""Runs plans on indexes that are split over a Dask cluster. Only `--dask` imports this folder."""

LASTING_WORKERS = "orthoplex-lasting-workers"  # on the scheduler: how many are sure to come back
