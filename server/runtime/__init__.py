"""Processes, threads, deadlines, logs, metrics and options. It knows of no collection."""
