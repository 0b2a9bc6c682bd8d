"""Neighbour links: how they are made and kept, and how the tables audit a walk over them."""
