"""The rasters that a map sheet shows: its theme, its backdrop, and the water that was always there."""
