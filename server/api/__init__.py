"""The APIs. A route parses a request into a plan or a write, and renders the result."""
