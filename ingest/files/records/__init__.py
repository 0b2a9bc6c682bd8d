"""What is inside a record: nested fields, the wrappers of other systems, and packed vectors."""
