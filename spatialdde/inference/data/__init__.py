"""Observations: finding and reading them, and the model's value of each."""
