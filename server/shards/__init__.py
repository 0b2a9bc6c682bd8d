"""Indexes split over a Dask cluster. Only `--dask` imports this folder.

On a front server, a call goes through `sharded` (the backend), `level` (which version to read),
`moment` (asking every shard, and merging) and `cluster` (Dask). On a worker it arrives at `actor`,
and goes through `shard` (its collections), `follower` (their versions) and `reader`.
"""
