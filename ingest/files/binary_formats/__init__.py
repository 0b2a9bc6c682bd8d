"""Readers of binary formats: arrays, bare matrices, Parquet and Arrow."""
