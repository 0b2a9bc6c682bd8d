"""The server's side: finds a version that every shard has, and merges their parts."""
