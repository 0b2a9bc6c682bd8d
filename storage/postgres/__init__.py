"""The Postgres backend, with its deadlines and leases."""
