"""The kinds of change: one file holds the physics of each, both to look for it and to name it."""
