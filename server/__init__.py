"""Collections, which join storage to an index, and the REST API over them."""
