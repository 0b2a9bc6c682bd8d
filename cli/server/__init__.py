"""The commands that work on a database. Cheap to import: the work loads inside `run`."""
