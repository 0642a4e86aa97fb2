"""Finds the ground that has not changed, on which everything else is fitted."""
