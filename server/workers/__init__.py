"""The processes of a server: its workers, their supervisor, and a local Dask cluster."""
