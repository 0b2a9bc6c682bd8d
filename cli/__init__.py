"""One module for each command of `orthoplex`, and what they share."""
