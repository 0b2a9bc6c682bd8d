"""Runs plans in this process, on a copy of the collection that follows SQL."""
