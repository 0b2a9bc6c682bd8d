"""Orthoplex beside its peers on real data. See docs/benchmarks.md."""
