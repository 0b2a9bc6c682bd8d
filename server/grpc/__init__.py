"""Qdrant's gRPC API. Each message is made the body of a REST route, whose result is its answer."""
