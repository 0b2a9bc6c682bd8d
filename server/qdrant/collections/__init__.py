"""Collections as Qdrant describes them: their settings, vector names, indexes and aliases."""
