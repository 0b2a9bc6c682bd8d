"""Runs plans on indexes that are split over a Dask cluster. Only `--dask` imports this folder."""
