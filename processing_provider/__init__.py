"""The Processing provider, its icon and the example model."""
