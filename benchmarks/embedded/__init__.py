"""`orthoplex.open` beside the other databases that run in the caller's process."""
