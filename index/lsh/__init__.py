"""The hash tables: families, projections, settings and the rule for when to stop probing."""
