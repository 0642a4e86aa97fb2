"""The entry points that detect no change: opening a product, simulating a pair, and evaluating a map."""
