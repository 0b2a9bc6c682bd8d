"""Folders of documents, cut into passages that a model can read whole."""
