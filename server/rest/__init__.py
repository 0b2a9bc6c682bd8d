"""The REST API. Each route is one of the database's operations, answered as JSON."""
