"""The toolbox entries that check a map with a person's answers."""
