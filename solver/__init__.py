"""Arrays in, arrays out. Images are bands x rows x columns, with NaN where a pixel is missing."""
