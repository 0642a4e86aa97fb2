"""Rival accounts of a scene, their weights, and the evidence that they yield together."""
