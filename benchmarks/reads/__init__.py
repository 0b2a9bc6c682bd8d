"""Every kind of read and write, beside Qdrant's own engine."""
