"""Ways to rank points: by a vector, by words, by examples, or by other rankings."""
