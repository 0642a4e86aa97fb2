"""Finds images in STAC catalogues, and fetches an area of them. Nothing else in the plugin asks a service."""
