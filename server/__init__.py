"""The database over a network: our API, Qdrant's, and the console."""
