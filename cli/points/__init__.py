"""The commands that count, show, compare and delete stored points."""
