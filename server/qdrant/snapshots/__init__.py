"""Qdrant's snapshots, which here are backup files that the server keeps."""
