"""A search that resembles production: strain from a seed, PyCBC's workflow, and the re-ranking's score."""
