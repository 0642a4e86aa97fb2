"""The algorithms that ask a catalogue for images."""
