"""Qdrant's writes of points, vectors and payloads, alone and in batches."""
