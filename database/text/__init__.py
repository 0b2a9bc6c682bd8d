"""Text: how it is cut into words, and the keyword index of each field that is searched."""
