"""Conditions on metadata: `mongo` parses a `tree`, which `matching` evaluates over indexes."""
