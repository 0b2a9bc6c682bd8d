"""The REST API. A route parses, makes one call on a collection, and renders."""
