"""Threads, deadlines and metrics. It knows of no collection."""
