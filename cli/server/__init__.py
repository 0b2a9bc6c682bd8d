"""The commands that need no client: `serve`, `backup` and `restore`."""
