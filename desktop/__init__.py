"""The review panel. It shows layers and calls algorithms, and computes nothing itself."""
