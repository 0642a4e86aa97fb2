"""What a reviewed map is handed over with."""
