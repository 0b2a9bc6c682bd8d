"""The SQLite backend, with its care for full disks and for erasing deleted data."""
