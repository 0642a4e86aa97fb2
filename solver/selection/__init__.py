"""Chooses the model of a pair. Its scale, its relation and each correction compete on held-out stable ground."""
