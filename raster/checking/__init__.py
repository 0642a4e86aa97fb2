"""Entry points that check a map with a person's answers: improving it, sampling it and measuring it."""
