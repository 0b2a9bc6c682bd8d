"""What a query costs beside its search: in the server, in the client, and in a batch."""
