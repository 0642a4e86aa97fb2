"""What bands hold, from their labels and values: wavelengths, radar, and units."""
