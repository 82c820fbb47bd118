"""Steady states, uniform or not."""
