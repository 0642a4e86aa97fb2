"""Reads the dates of a series for the solver."""
