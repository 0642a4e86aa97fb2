"""Finds what a person has changed in the polygons, so that it is carried into new ones and never overwritten."""
