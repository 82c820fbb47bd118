"""Reaction-diffusion equations with delays."""
